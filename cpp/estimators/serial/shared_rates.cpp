// Spells out the rates that responses on an evenly spaced design keep as a few numbers.
#include "estimators/serial/ar1.hpp"
#include "estimators/serial/lag_sums.hpp"
#include "inference/root.hpp"

namespace manyfit {
namespace {

template <class V>
class RateExpander : public RootSink<V> {
 public:
  RateExpander(const RootSource& source, const CompactRates& rates, double* out)
      : rates_(rates),
        out_(out),
        k_(source.k),
        axes_(source.model->size() - 1),
        root_(k_, k_),
        work_(k_ + CompactRates::kShares),
        packed_(packed_size(k_)),
        own_(packed_size(k_)),
        spectrum_(axes_ * (k_ + 2)) {}

  void prepare(Root<V>& root, const Index*) override {
    for (Index j = 0; j < k_; ++j) std::copy_n(root.columns[j], k_, root_[j]);
  }

  void take(const Index* fits) override {
    V *shares = work_, *moves = shares + CompactRates::kShares;
    read_rows<V>(rates_.shares, fits, CompactRates::kShares, shares);
    const Mask<V> is_own = shares[CompactRates::kGroup] < 0.0;
    Index groups[kWidth<V>];
    for (int l = 0; l < kWidth<V>; ++l) groups[l] = static_cast<Index>(max(lane(shares[CompactRates::kGroup], l), 0.0));
    read_rows<V>(rates_.spectra, groups, axes_ * (k_ + 2), spectrum_);
    for (Index j = 0; j < k_; ++j) {
      for (Index i = 0; i <= j; ++i) packed_[packed_size(j) + i] = i == j ? shares[CompactRates::kOfSigma] : V{};
    }
    for (Index axis = 0; axis < axes_; ++axis) {
      const V* row = spectrum_ + axis * (k_ + 2);
      const V slope = shares[CompactRates::kOfDifferences] * row[k_] + shares[CompactRates::kOfSums] * row[k_ + 1];
      for (Index j = 0; j < k_; ++j) {
        moves[j] = inner_product<V>(row, root_[j], j + 1);
        const V scaled = -slope * moves[j];
        V* column = packed_ + packed_size(j);
        for (Index i = 0; i <= j; ++i) column[i] = mul_add(scaled, moves[i], column[i]);
      }
    }
    if (any(is_own)) {
      read_rows<V>(rates_.own, fits, packed_size(k_), own_);
      for (Index at = 0; at < packed_size(k_); ++at) packed_[at] = select(is_own, own_[at], packed_[at]);
    }
    write_rows<V>(packed_, packed_size(k_), out_, fits);
  }

 private:
  const CompactRates& rates_;
  double* out_;
  const Index k_, axes_;
  Matrix<V> root_;
  Buffer<V> work_, packed_, own_, spectrum_;
};

}  // namespace

void expand_rates(const RootSource& source, const CompactRates& rates, double* out, Job& job) {
  for_each_root(source, Statistic::of<RateExpander>(source, rates, out), job);
}

}  // namespace manyfit
