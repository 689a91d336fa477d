#include "rows/shared_scores.hpp"

namespace manyfit {

bool SharedScores::prepare(StripRows& rows, Scorer<Vec>& scorer) {
  const FittedLine<Vec>& line = scorer.residuals.line;
  VecMask differs = line.nobs != static_cast<double>(rows.used);
  for (Index c = 1; c < line.y; ++c) differs |= line.origin(c) != line.origin(c)[0];
  for (Index j = 0; j < line.k && !any(differs); ++j) {
    for (Index i = 0; i < line.k; ++i) differs |= line.root(i, j) != line.root(i, j)[0];
  }
  if (any(differs)) return false;
  if (!holds_design(rows, line)) whiten_design(rows, scorer);
  return true;
}

bool SharedScores::holds_design(const StripRows& rows, const FittedLine<Vec>& line) const {
  if (group_ != rows.group) return false;
  bool same = true;
  for (Index c = 1; c < line.y; ++c) same &= origin_[c] == line.origin(c)[0];
  for (Index j = 0; j < line.k; ++j) {
    for (Index i = 0; i < line.k; ++i) same &= root_[j * line.k + i] == line.root(i, j)[0];
  }
  return same;
}

void SharedScores::whiten_design(StripRows& rows, Scorer<Vec>& scorer) {
  const FittedLine<Vec>& line = scorer.residuals.line;
  const Index k = line.k;
  ++version;
  group_ = rows.group;
  origin_.resize(line.y);
  root_.resize(k * k);
  for (Index c = 1; c < line.y; ++c) origin_[c] = line.origin(c)[0];
  for (Index j = 0; j < k; ++j) {
    for (Index i = 0; i < k; ++i) root_[j * k + i] = line.root(i, j)[0];
  }
  centred.resize(rows.used, line.y);
  whitened.resize(rows.used, k);
  residuals_.resize(rows.used);
  rows_in_use.clear();
  scorer.reset();
  for (Index offset = 0; offset < rows.count;) {
    Block& block = rows.design_block(offset);
    scorer.residuals.add(block);
    const MatrixView<Vec> vectors = scorer.whitener.whiten(block);
    for (Index i = 0; i < block.rows; ++i) {
      if (!(block.weight[i][0] > 0)) continue;
      const Index at = std::ssize(rows_in_use);
      rows_in_use.push_back(static_cast<std::int32_t>(offset + i));
      const double factor = scorer.row_factor(block.weight[i], vectors[i])[0];
      for (Index c = 1; c < line.y; ++c) centred[at][c] = block.values[i][c][0];
      for (Index j = 0; j < k; ++j) whitened[at][j] = vectors[i][j][0] * factor;
    }
    offset += block.rows;
  }
  unit_leverage = any(scorer.unit_leverage);
}

// R rows at a time, since each residual is a chain of dependent steps.
template <int R, class Size>
MANYFIT_INLINE void SharedScores::score_rows(const Vec* y, const Scorer<Vec>& scorer, Size columns, Index begin,
                                             Index end, StripCopy& ahead) {
  const FittedLine<Vec>& line = scorer.residuals.line;
  const Vec origin = line.origin(line.y), inv_sigma = scorer.inv_sigma;
  const Vec* __restrict coef = &line.coef(0);
  Vec* __restrict scaled = residuals_.data();
  const std::int32_t* in_use = rows_in_use.data();
  const MatrixView<double> x = centred;
  for (Index i = begin; i < end; i += R) {
    if (R == kStripPackets) ahead.step();
    Vec residuals[R];
    MANYFIT_UNROLL
    for (int r = 0; r < R; ++r) residuals[r] = (y[in_use[i + r]] - origin) - coef[0];
    for (Index c = 1; c < columns; ++c) {
      const Vec slope = -coef[c];
      MANYFIT_UNROLL
      for (int r = 0; r < R; ++r) residuals[r] = mul_add(splat(x[i + r][c]), slope, residuals[r]);
    }
    MANYFIT_UNROLL
    for (int r = 0; r < R; ++r) scaled[i + r] = residuals[r] * inv_sigma;
  }
}

FactoredScores<double> SharedScores::score(StripRows& rows, const Scorer<Vec>& scorer) {
  constexpr int kRowsAtOnce = kStripPackets;
  const FittedLine<Vec>& line = scorer.residuals.line;
  const Vec* y = rows.responses();
  const Index whole = rows.used / kRowsAtOnce * kRowsAtOnce;
  with_size<5>(line.y, [&](auto columns) { score_rows<kRowsAtOnce>(y, scorer, columns, 0, whole, rows.ahead); });
  score_rows<1>(y, scorer, line.y, whole, rows.used, rows.ahead);
  return {whitened, {residuals_.data(), 1}};
}

}  // namespace manyfit
