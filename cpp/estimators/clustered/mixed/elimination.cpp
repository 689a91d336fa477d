#include "estimators/clustered/mixed/elimination.hpp"

namespace manyfit {
namespace {

// The multiplications in a sparse factorisation: the square of what each level of the largest factor touches, and a
// dense corner for the factors that it crosses.
double sparse_products(const RandomPart& random) {
  const FactorDesign& largest = random.largest();
  std::vector<double> touched(largest.levels(), static_cast<double>(largest.q));
  double corner = 0;
  for (const FactorDesign& other : random.factors) {
    if (&other == &largest) continue;
    std::vector<Index> last_met(other.levels(), -1);
    Index pairs = 0;
    for (std::size_t i = 0; i < other.level.size(); ++i) {
      const Index level = largest.level[i];
      if (std::exchange(last_met[other.level[i]], level) == level) continue;
      touched[level] += static_cast<double>(other.q);
      ++pairs;
    }
    if (pairs > largest.levels()) corner += static_cast<double>(other.size());
  }
  return static_cast<double>(largest.q) * as_vector(touched.data(), largest.levels()).squaredNorm() +
         corner * corner * corner / 2;
}

}  // namespace

std::unique_ptr<Elimination> choose_elimination(const FixedPart& fixed, const RandomPart& random, Job& job) {
  // The other factors' columns are held whole, up to this many values: 128 MiB.
  constexpr double kMostDenseValues = 1 << 24;
  // Costs are in dense multiplications, fitted to within a factor of 3 to times on an AMD EPYC. A search takes about so
  // many evaluations, and a sparse one costs so much for each of its multiplications, each entry of Z and each effect
  // at a level.
  constexpr double kEvaluations = 60, kSparseProduct = 6, kSparseEntry = 16, kSparseEffect = 120;
  if (random.factors.size() == 1) return dense_elimination(fixed, random, job);

  double all = 0;
  for (const FactorDesign& factor : random.factors) all += static_cast<double>(factor.size());
  const double n = static_cast<double>(fixed.rows()), own = static_cast<double>(fixed.rank() + 1);
  const double others = all - static_cast<double>(random.largest().size()), width = others + own;
  const double dense = (all + width + n / kEvaluations) * width * width;
  const double sparse = kSparseProduct * sparse_products(random) +
                        own * (n * (own + kSparseEntry * static_cast<double>(random.effects())) + kSparseEffect * all);
  const bool is_dense = n * others <= kMostDenseValues && dense <= sparse;
  return is_dense ? dense_elimination(fixed, random, job) : sparse_elimination(fixed, random, job);
}

}  // namespace manyfit
