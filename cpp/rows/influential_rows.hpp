// Rows for which the leave-one-out formulas cancel: the leverage h is near 1, or the row holds nearly all of the
// residual sum of squares. The hat matrix H is idempotent and H e = 0, so each quantity is also a sum over the
// other rows, in which nothing cancels:
//
//   1 - h_i = sum(H_ij^2) / h_i,   e_i = -sum(H_ij e_j) / h_i,   rss without i = sum((e_j + H_ij e_i / (1 - h_i))^2).
//
// A fit has at most about k such rows, and each costs two passes.
#pragma once

#include "layouts/passes.hpp"
#include "rows/residual_pass.hpp"
#include "rows/whitener.hpp"

namespace manyfit {

// Residuals here are weighted and over the fit's residual norm.
struct InfluentialRow {
  Index place;
  std::vector<double> whitened;  // times sqrt(w)
  double one_minus_h, residual;
  double rss_share;  // the rss without this row, over the rss with it
};

template <class V>
class InfluentialRows {
 public:
  // By lane for V = Vec.
  std::array<std::vector<InfluentialRow>, kWidth<V>> rows;

  bool empty() const {
    return std::ranges::all_of(rows, [](const auto& list) { return list.empty(); });
  }

  // Replaces the one_minus_h, residual and rss_share of every listed row.
  template <class Source>
  void recompute(Source& source, const ResidualPass<V>& residuals, const Whitener<V>& whitener) {
    Sums sums{residuals, whitener, std::vector<V>(whitener.k)};
    for (std::size_t round = 0;; ++round) {
      const auto for_each_lane = [&](auto visit) {
        int visited = 0;
        for (int l = 0; l < kWidth<V>; ++l) {
          if (round < rows[l].size()) {
            visit(rows[l][round], l);
            ++visited;
          }
        }
        return visited;
      };
      const int active = for_each_lane([&](const InfluentialRow& row, int l) {
        for (Index j = 0; j < whitener.k; ++j) set_lane(sums.row[j], l, row.whitened[j]);
        set_lane(sums.place, l, static_cast<double>(row.place));
      });
      if (active == 0) return;
      source.scan(sums);
      for_each_lane([&](InfluentialRow& row, int l) {
        if (const double leverage = 1 - row.one_minus_h; leverage > 0.5) {
          row.one_minus_h = lane(pool<V>(sums.hat_squares), l) / leverage;
          row.residual = -lane(pool<V>(sums.hat_residuals), l) / leverage;
        }
        set_lane(sums.loo_residual, l, row.residual / row.one_minus_h);
      });
      source.scan(sums);
      for_each_lane([&](InfluentialRow& row, int l) { row.rss_share = lane(pool<V>(sums.loo_squares), l); });
    }
  }

  // Puts the recomputed values in the lanes whose `place` is that of a listed row.
  void apply(VecIndex place, Vec& one_minus_h, Vec& residual, Vec& rss_share) const {
    for (int l = 0; l < kLanes; ++l) {
      for (const InfluentialRow& row : rows[l % kWidth<V>]) {
        if (row.place != place[l]) continue;
        one_minus_h[l] = row.one_minus_h;
        residual[l] = row.residual;
        rss_share[l] = row.rss_share;
      }
    }
  }

 private:
  struct Sums {
    ResidualPass<V> residuals;
    Whitener<V> whitener;
    std::vector<V> row;
    V place{}, loo_residual{};
    Vec hat_squares{}, hat_residuals{}, loo_squares{};

    void reset() { hat_squares = hat_residuals = loo_squares = Vec{}; }
    Sums fork() const { return {residuals, whitener, row, place, loo_residual}; }
    void merge(const Sums& other) {
      hat_squares += other.hat_squares;
      hat_residuals += other.hat_residuals;
      loo_squares += other.loo_squares;
    }

    void add(Block& block, const Span& span) {
      residuals.add(block);
      const MatrixView<Vec> whitened = whitener.whiten(block);
      for (Index i = 0; i < block.rows; ++i) {
        const VecMask other = (block.weight[i] > 0.0) & (__builtin_convertvector(span.start + i, Vec) != place);
        const Vec root = sqrt(block.weight[i]);
        Vec hat{};
        for (Index j = 0; j < whitener.k; ++j) hat = mul_add(whitened[i][j], spread(row[j]), hat);
        hat = keep(other, hat * root);
        const Vec residual = keep(other, residuals.of(block, i) * root / residuals.line.residual_norm);
        const Vec loo = residual + hat * loo_residual;
        hat_squares += hat * hat;
        hat_residuals += hat * residual;
        loo_squares += loo * loo;
      }
    }
  };
};

}  // namespace manyfit
