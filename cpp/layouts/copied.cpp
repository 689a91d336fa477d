#include "layouts/copied.hpp"

#include "layouts/passes.hpp"

namespace manyfit {
namespace {

// The cost of these fits is not known beforehand, so they go in many small tasks: about this many, or more.
constexpr Index kCopyTasks = 256, kMostCopiesPerTask = 32;

struct RowCopier {
  Columns<double>& columns;
  std::vector<Index>* places;
  Index used = 0;
  double log_weight = 0;

  void reset() {}

  void add(const Block& block, const Span& span) {
    Index offsets[Prefetch::kMostRows];
    for (int l = 0; l < kLanes; ++l) {
      Index count = 0;
      for (Index i = 0; i < span.count[l]; ++i) {
        if (!(block.values[i][0][l] > 0)) continue;
        offsets[count++] = i * block.values.stride;
        if (places) places->push_back(span.start[l] + i);
      }
      for (Index c = 0; c < columns.count; ++c) {
        const Vec* from = block.values.data + c;
        double* to = columns[c] + used;
        for (Index i = 0; i < count; ++i) to[i] = from[offsets[i]][l];
      }
      used += count;
      log_weight += block.log_weight[l];
    }
  }
};

}  // namespace

double copy_rows(FitRows<double>& rows, Columns<double>& columns, std::vector<Index>* places) {
  columns.resize(rows.plan.rows.size, rows.plan.rows.count(*rows.fits));
  RowCopier copier{columns, places};
  rows.scan_in_order(copier);
  columns.length = copier.used;
  return copier.log_weight;
}

void for_each_single_fit(const Rows& rows, Job& job, const std::function<SingleFitWork()>& make_work) {
  const Plan plan{rows};
  const Index fits = rows.fits(), chunk = std::clamp<Index>(fits / kCopyTasks, 1, kMostCopiesPerTask);
  job.expect(rows.rows * rows.batch_size);
  job.run(ceil_div(fits, chunk), [&](Tasks& tasks) {
    const SingleFitWork work = make_work();
    BlockReader reader(rows, std::min(plan.block_height(), ceil_div(rows.rows + 1, kLanes)));
    for (Index task; tasks.next(task);) {
      for (Index fit = task * chunk; fit < std::min(fits, (task + 1) * chunk); ++fit) {
        FitRows<double> fit_rows{&fit, reader, plan, job};
        work(fit_rows);
      }
    }
  });
}

void for_each_copy(const Rows& rows, Job& job, const std::function<CopyWork()>& make_work) {
  for_each_single_fit(rows, job, [&] {
    return [work = make_work(), columns = std::make_shared<Columns<double>>()](FitRows<double>& fit_rows) {
      copy_rows(fit_rows, *columns);
      work(*fit_rows.fits, *columns);
    };
  });
}

}  // namespace manyfit
