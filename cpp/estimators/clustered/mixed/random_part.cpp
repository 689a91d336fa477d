#include "estimators/clustered/mixed/random_part.hpp"

#include <cmath>

namespace manyfit {
namespace {

// So that neither the units nor the origin of a slope's column can matter. Its term starts at column `first`.
bool standardise(FactorDesign& factor, Index a, Index first) {
  // The column is aliased, and becomes zeros, if the earlier ones leave less than this share of its square.
  constexpr double kAliasedSquareShare = 1e-24;
  const Index n = factor.z.length;
  const double rows = static_cast<double>(n);
  double* z = factor.z[a];
  auto back = factor.back.col(a);
  back[a] = 1 / normalise_values(z, n);
  const double before = dot(z, z, n);
  for (int pass = 0; pass < 2; ++pass) {
    for (Index b = first; b < a; ++b) {
      const double part = dot(factor.z[b], z, n) / rows;
      add_multiple(z, -part, factor.z[b], n);
      back -= part * factor.back.col(b);
    }
  }
  const double left = dot(z, z, n), scale = left > kAliasedSquareShare * before ? std::sqrt(rows / left) : 0;
  as_vector(z, n) *= scale;
  back *= scale;
  return before < kInfinity;
}

void measure_levels(FactorDesign& factor) {
  // A level with less than this share of the largest sum of squares has only rounding, and does not count.
  constexpr double kEmptyShare = 1e-20;
  std::vector<double> squares(factor.levels());
  for (Index a = 0; a < factor.q; ++a) {
    for (Index i = 0; i < factor.z.length; ++i) squares[factor.level[i]] += factor.z[a][i] * factor.z[a][i];
  }
  const double most = std::ranges::max(squares), q = static_cast<double>(factor.q);
  std::erase_if(squares, [&](double square) { return square <= kEmptyShare * most; });
  if (squares.empty()) squares = {q};
  const auto all = as_vector(squares.data(), std::ssize(squares));
  factor.effective_levels = all.sum() * all.sum() / all.squaredNorm();
  const auto median = squares.begin() + std::ssize(squares) / 2;
  std::ranges::nth_element(squares, median);
  factor.typical_deviation = std::sqrt(q / *median);
  factor.least_deviation = std::sqrt(q / std::max(most, *median));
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
    for (Index a = 0; a < factor.q; ++a) {
      const double* from = table[++column];
      for (Index i = 0; i < n; ++i) factor.z[a][i] = from[order[i]];
      fixed.weigh(factor.z[a]);
      if (!standardise(factor, a, std::ranges::find(term_of, term_of[a]) - term_of.begin())) return false;
    }
    measure_levels(factor);
  }
  return true;
}

}  // namespace manyfit
