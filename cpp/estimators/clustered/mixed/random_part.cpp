#include "estimators/clustered/mixed/random_part.hpp"

#include <cmath>

namespace manyfit {
namespace {

// A level with less than this share of a sum of squares has only rounding.
constexpr double kRoundingSquareShare = 1e-24;

// Each level's sum of the products of two columns of z.
ArrayXd level_products(const FactorDesign& factor, Index a, Index b) {
  ArrayXd sums = ArrayXd::Zero(factor.levels());
  for (Index i = 0; i < factor.z.length; ++i) sums[factor.level[i]] += factor.z[a][i] * factor.z[b][i];
  return sums;
}

// Of the levels that count, or 0 if none does.
template <class Counts>
double median_of(const ArrayXd& values, const Counts& counts) {
  std::vector<double> kept;
  kept.reserve(values.size());
  for (Index level = 0; level < values.size(); ++level) {
    if (counts[level]) kept.push_back(values[level]);
  }
  const auto median = kept.begin() + std::ssize(kept) / 2;
  std::ranges::nth_element(kept, median);
  return kept.empty() ? 0 : *median;
}

// Gram-Schmidt with the median level's products in place of the sums, so that neither the units nor the origin of a
// slope's column can matter, and no outlier can set them. Its term starts at column `first`. Returns each level's sum
// of squares. An aliased column becomes zeros.
ArrayXd standardise(FactorDesign& factor, Index a, Index first) {
  const Index n = factor.z.length;
  double* z = factor.z[a];
  auto back = factor.back.col(a);
  back[a] = 1 / normalise_values(z, n);
  const ArrayXd before = level_products(factor, a, a);
  for (Index b = first; b < a; ++b) {
    const ArrayXd other = level_products(factor, b, b);
    const double part =
        median_of(level_products(factor, a, b) / other, other > kRoundingSquareShare * other.maxCoeff());
    add_multiple(z, -part, factor.z[b], n);
    back -= part * factor.back.col(b);
  }
  const ArrayXd left = a > first ? level_products(factor, a, a) : before;
  const double typical = median_of(left, left > kRoundingSquareShare * before.max(left.maxCoeff()));
  const double scale = typical > 0 ? 1 / std::sqrt(typical) : 0;
  as_vector(z, n) *= scale;
  back *= scale;
  return left * (scale * scale);
}

// From each level's sum of squares over all the columns, which it brings to a mean square of 1.
void measure_levels(FactorDesign& factor, ArrayXd& squares) {
  if (squares.maxCoeff() == 0) squares.setOnes();
  const double rows = static_cast<double>(factor.z.length), q = static_cast<double>(factor.q);
  const double scale = std::sqrt(rows * q / squares.sum());
  as_matrix(factor.z) *= scale;
  factor.back *= scale;
  squares *= rows / squares.sum();
  const double most = squares.maxCoeff();
  factor.least_deviation = 1 / std::sqrt(most);
  factor.typical_deviation = 1 / std::sqrt(median_of(squares, squares > kRoundingSquareShare * most));
  factor.effective_levels = rows * rows / squares.square().sum();
}

// Whether the rows of each level are independent in these columns of z.
bool has_independent_rows(const FactorDesign& factor, Index first, Index size) {
  for (Index level = 0; level < factor.levels(); ++level) {
    if (factor.index.size(level) > size) return false;
  }
  MatrixXd bases(size, factor.levels() * size);
  std::vector<Index> found(factor.levels());
  for (Index i = 0; i < factor.z.length; ++i) {
    const Index level = factor.level[i];
    auto row = bases.col(level * size + found[level]);
    row = as_matrix(factor.z).row(i).segment(first, size);
    const double before = row.squaredNorm();
    const double left = orthogonalise(row.data(), view(bases).corner(level * size, 0), found[level]++, size, nullptr);
    if (left * left <= kRoundingSquareShare * before) return false;
    row /= left;
  }
  return true;
}

}  // namespace

RandomPart::RandomPart(const MixedModel& model) : model_(model) {
  for (const RandomFactor& factor : model.factors) {
    const Index q = std::ssize(factor.terms);
    factors.emplace_back(factor.levels, effects(), q);
    for (Index a = 0; a < q; ++a) {
      if (a == 0 || factor.terms[a] != factor.terms[a - 1]) terms.push_back({effects(), 0});
      for (Index column = terms.back().first; column <= effects(); ++column) parameters.push_back({effects(), column});
      ++terms.back().size;
      factor_of.push_back(std::ssize(factors) - 1);
    }
  }
}

bool RandomPart::load_levels(const Columns<double>& table, Index column) {
  for (FactorDesign& factor : factors) {
    factor.index.read(table[column], table.length);
    if (factor.levels() < 2 || factor.levels() == table.length) return false;
    column += 1 + factor.q;
  }
  largest_ = std::ranges::max_element(factors, {}, &FactorDesign::size) - factors.begin();
  return true;
}

bool RandomPart::load_columns(const Columns<double>& table, Index column, const FixedPart& fixed) {
  const Index n = table.length;
  const Table<Index>& order = largest().index.order;
  for (std::size_t f = 0; f < factors.size(); ++f, ++column) {
    FactorDesign& factor = factors[f];
    const std::vector<Index>& term_of = model_.factors[f].terms;
    factor.level.resize(n);
    if (&factor == &largest()) {
      for (Index level = 0; level < factor.levels(); ++level)
        std::fill_n(&factor.level[factor.index.start[level]], factor.index.size(level), level);
    } else {
      for (Index i = 0; i < n; ++i) factor.level[i] = factor.index.of_row[order[i]];
    }
    factor.z.resize(factor.q, n);
    factor.back.setZero(factor.q, factor.q);
    ArrayXd squares = ArrayXd::Zero(factor.levels());
    for (Index a = 0; a < factor.q; ++a) {
      const double* from = table[++column];
      for (Index i = 0; i < n; ++i) factor.z[a][i] = from[order[i]];
      if (!as_vector(factor.z[a], n).allFinite()) return false;
      fixed.weigh(factor.z[a]);
      squares += standardise(factor, a, std::ranges::find(term_of, term_of[a]) - term_of.begin());
    }
    measure_levels(factor, squares);
  }
  return true;
}

bool RandomPart::can_match_every_row() const {
  return std::ranges::any_of(terms, [&](RandomTerm term) {
    return has_independent_rows(factor(term.first), term.first - factor(term.first).first, term.size);
  });
}

}  // namespace manyfit
