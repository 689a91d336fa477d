#include "layouts/shared/design.hpp"

#include "layouts/passes.hpp"
#include "linalg/thin_svd.hpp"

namespace manyfit {
namespace {

// Copies the rows into columns of doubles, and their weights beside them.
struct DenseCopy {
  MatrixView<double> columns;
  const std::vector<Index>& sources;
  double* weights;
  Index start;

  void reset() {}
  void add(const Block& block, const Span& span) {
    for (int l = 0; l < kLanes; ++l) {
      for (Index i = 0; i < span.count[l]; ++i) {
        const Index row = span.start[l] - start + i;
        weights[row] = block.weight[i][l];
        for (Index j = 1; j < std::ssize(sources); ++j) columns[j][row] = block.values[i][sources[j]][l];
      }
    }
  }
};

}  // namespace

SharedDesign::SharedDesign(const Rows& source, const std::vector<Index>& columns, Job& job, Index group)
    : start(source.start(group * source.batch_size)),
      rows(source.count(group * source.batch_size)),
      width(columns.empty() ? source.size - 1 : std::ssize(columns)),
      root_weight(rows),
      used_bits(ceil_div(rows, 64)),
      triangle(width + 1) {
  std::vector<Index> sources = columns;
  for (Index j = std::ssize(sources); j < width; ++j) sources.push_back(j);
  Matrix<double> a(width, rows);
  std::vector<double> weights(rows);
  const Index height = std::min(Plan{source}.block_height(), ceil_div(rows + 1, kLanes));
  BlockReader reader(source, height);
  DenseCopy copy{a, sources, weights.data(), start};
  run_pass(copy, reader, Lanes(source, group * source.batch_size, 0, rows, height), nullptr, &job);

  triangle.clear();
  const auto log_weight = [&](Index i) { return weights[i] == 1 ? 0 : std::log(weights[i]); };
  std::vector<Index> used;
  used.reserve(rows);
  for (Index i = 0; i < rows; ++i) {
    root_weight[i] = weights[i] > 0 ? sqrt(weights[i]) : 0;
    weighted |= root_weight[i] != 1;
    if (weights[i] > 0) {
      used.push_back(i);
      used_bits[i / 64] |= std::uint64_t{1} << i % 64;
      triangle.count_rows(1, log_weight(i));
    }
  }
  const Index count = std::ssize(used);
  if (count <= width) return;
  by_weight = used;
  if (weighted) std::ranges::stable_sort(by_weight, std::greater{}, [&](Index i) { return weights[i]; });

  std::vector<double> unit(width), tau(width);
  for (Index j = 0; j < width; ++j) {
    const double shift = triangle.shift[j] = j > 0 ? a[j][by_weight[0]] : 0;
    for (Index i = 0; i < count; ++i) a[j][i] = (j > 0 ? a[j][used[i]] - shift : 1) * root_weight[used[i]];
    if (!std::all_of(a[j], a[j] + count, is_finite<double>)) return;
    unit[j] = normalise(a[j], count);
  }
  const QrFactors<double> qr{a, count, width, tau.data()};
  factor_qr(qr, job);
  Matrix<double> q(width, count);
  set_identity<double>(q, width, count);
  apply_q(qr, q, width, true, job);

  const Index entries = (rows + 1) * (width + 1) + 2 * kLanes;
  table = Buffer<double>(entries);
  std::fill_n(table.get(), entries, 0);
  for (Index j = 0; j < width; ++j) {
    const double sign = a[j][j] < 0 ? -1 : 1;
    for (Index c = j; c < width; ++c) triangle.r[j][c] = sign * a[c][j] * unit[c];
    for (Index i = 0; i < count; ++i) table[used[i] * (width + 1) + j] = sign * q[j][i];
  }
  for (const Index i : used) table[i * (width + 1) + width] = log_weight(i);
  usable = true;
}

Rows design_only(Rows rows) {
  static double zero = 0;
  rows.values.back() = {
      reinterpret_cast<char*>(&zero), Element{}, 1, 0, 0, std::vector<Index>(rows.batch_shape.size())};
  std::erase_if(rows.gaps, [](const Operand& gaps) { return !is_shared(gaps); });
  return rows;
}

void SharedDesign::copy_to(const Panels& panels) const {
  for (Index i = 0; i < rows; ++i) {
    for (Index j = 0; j < width; ++j) panels(i, j) = row(i)[j];
  }
}

}  // namespace manyfit
