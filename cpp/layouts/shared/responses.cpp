// Many responses on one design: each costs a product with Q, and its triangle shares the design's part.
#include "layouts/shared/responses.hpp"

#include "layouts/passes.hpp"
#include "layouts/shared/gaps.hpp"
#include "layouts/triangles.hpp"
#include "triangle/pack.hpp"

namespace manyfit {
namespace {

// Under this share of the total, the residual sum of squares is summed rather than found by subtraction.
constexpr double kLeastResidualShare = 0.01;  // so the subtraction loses at most two digits
// Sharing a design may take this much memory (32 MB), and one more double for every so many values of the responses.
constexpr Index kSharingDoubles = 4'000'000, kResponseValuesPerDouble = 20;

class ResponseWorker {
 public:
  ResponseWorker(const SharedDesign& design, const TriangleStore* store, const Estimator& estimator)
      : design_(design),
        width_(design.width),
        whole_(width_ + 1),
        own_(width_ + 1),
        downdate_(design),
        coef_(width_),
        packer_(store ? std::optional<TrianglePacker<Vec>>(*store) : std::nullopt),
        sink_(estimator.sink(Vec{})) {
    for (Index j = 0; j <= width_; ++j) {
      own_.shift[j] = whole_.shift[j] = splat(design.triangle.shift[j]);
      for (Index c = j; c <= width_; ++c) whole_.r[j][c] = splat(design.triangle.r[j][c]);
    }
    whole_.count_rows(splat(design.triangle.nobs), splat(design.triangle.log_weight));
    whole_.repeats_design = true;
  }

  // `effects` is Q' times the packet. Returns where the responses must be fitted from their rows instead.
  VecMask operator()(ColumnStream& stream, ColumnPacket& packet, Vec* effects) {
    VecMask regular = packet.is_regular(design_);
    if (!any(regular)) return ~regular;
    packet.keep_gaps(regular);
    const bool has_gaps = packet.has_gaps();
    Triangle<Vec>& triangle = has_gaps ? own_ : whole_;
    if (has_gaps) {
      downdate_.remove_gaps(packet);
      regular &= downdate_.factor(downdate_.gram);
      downdate_.solve_transposed(effects);
      shrink_design(packet);
    }
    Vec rss = packet.square;
    for (Index j = 0; j < width_; ++j) {
      triangle.r[j][width_] = coef_[j] = keep(regular, effects[j]);
      rss = mul_add(-effects[j], effects[j], rss);
    }
    if (const VecMask cancelled = regular & (rss < kLeastResidualShare * packet.square); any(cancelled)) {
      stream.need_values();
      if (has_gaps) downdate_.solve(coef_);
      rss = select(cancelled, subtract_fit(design_, packet, coef_), rss);
    }
    triangle.r[width_][width_] = sqrt(keep(regular, rss));
    triangle.shift[width_] = keep(regular, packet.shift);
    if (any(~regular) && has_gaps) own_.take(whole_, ~regular);  // finite filler; these are fitted again from rows
    if (packer_) packer_->write(triangle, packet.at, ~regular | (packet.gap_count == 0.0));
    sink_->take(triangle, packet.at);
    return ~regular;
  }

 private:
  // The design's triangle without the gaps is C R.
  void shrink_design(const ColumnPacket& packet) {
    for (Index j = 0; j < width_; ++j) {
      for (Index c = j; c < width_; ++c) {
        Vec sum{};
        for (Index i = j; i <= c; ++i) sum = mul_add(downdate_.root[j][i], whole_.r[i][c], sum);
        own_.r[j][c] = sum;
      }
    }
    own_.nobs = whole_.nobs - packet.gap_count;
    own_.log_weight = whole_.log_weight;
    for (Index i = 0; i < std::ssize(downdate_.gap_rows); ++i) own_.log_weight -= downdate_.gap(i)[width_];
  }

  const SharedDesign& design_;
  Index width_;
  Triangle<Vec> whole_, own_;
  Downdate downdate_;
  Buffer<Vec> coef_;
  std::optional<TrianglePacker<Vec>> packer_;
  std::unique_ptr<TriangleSink<Vec>> sink_;
};

}  // namespace

bool shares_design(const Rows& rows, Method method) {
  // Decided by the layout rather than by strides, or a stack of one fit would round otherwise than a larger one.
  if (method == Method::kCholesky || rows.groups.count || rows.batch_shape.empty() || !rows.one_design) return false;
  // Q in its several forms and the lanes' triangles must stay small beside the responses.
  const Index doubles = rows.rows * (4 * rows.size + 2 * ColumnStream::kColumns) + 8 * kLanes * rows.size * rows.size;
  return doubles < kSharingDoubles + rows.rows * rows.batch_size / kResponseValuesPerDouble;
}

std::optional<std::vector<Index>> stream_responses(const Rows& rows, const TriangleStore* store,
                                                   const Estimator& estimator, Job& job) {
  const SharedDesign design(design_only(rows), {}, job);
  if (!design.usable) return std::nullopt;
  Panels panels(rows.rows, design.width);
  design.copy_to(panels);
  if (store) TrianglePacker<double>(*store).write_shared(design.triangle);

  std::vector<Index> rest;
  std::mutex mutex;
  const Index fits = rows.fits(), chunk = ColumnStream::task_size(fits, rows.rows * rows.size);
  job.expect(fits * rows.rows);
  job.run(ceil_div(fits, chunk), [&](Tasks& tasks) {
    ColumnStream stream(rows, rows.values.back(), design);
    ResponseWorker worker(design, store, estimator);
    Matrix<Vec> effects(ColumnStream::kPackets, design.width);
    for (Index task; tasks.next(task);) {
      const Index end = std::min(fits, (task + 1) * chunk);
      for (Index first = task * chunk; first < end; first += ColumnStream::kColumns) {
        stream.read(first, end, panels, design.width, effects);
        for (int s = 0; s < stream.count; ++s) {
          const VecMask left = worker(stream, stream.packets[s], effects[s]);
          if (!any(left)) continue;
          const std::lock_guard lock(mutex);
          for (int l = 0; l < kLanes; ++l) {
            if (left[l] && first + s * kLanes + l < end) rest.push_back(stream.packets[s].at[l]);
          }
        }
      }
      job.advance((end - task * chunk) * rows.rows);
    }
  });
  std::ranges::sort(rest);
  return rest;
}

}  // namespace manyfit
