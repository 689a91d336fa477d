// Responses passed through a Spectrum: the fit at each value, and its score.
#pragma once

#include "estimators/penalized/path.hpp"
#include "estimators/penalized/spectrum.hpp"

namespace manyfit {

// The design is D and the responses V: one to one, or many to one.
template <class D, class V>
class Filter {
 public:
  Filter(const Spectrum<D>& spectrum, const Tuning& tuning, const PathResults& out)
      : path(tuning, out), spectrum_(spectrum), tuning_(tuning), sums_(path.count) {}

  // Leaves in `y` the residual of least squares.
  void pass(V* y, const Scales<V>& fit) {
    const Index size = spectrum_.size, m = spectrum_.left.length, p = spectrum_.direction.length;
    effects.resize(size);
    for (Index j = 0; j < size; ++j) {
      effects[j] = product(spectrum_.left[j], y, m);
      add(y, -effects[j], spectrum_.left[j], m);
    }
    const V rank = spectrum_.rank - V{}, spare = spectrum_.room - rank;
    const V outside = keep(spare > 0.0, dot(y, y, m));
    path.coef.clear(path.count, p);
    for (Index a = 0; a < path.count; ++a) {
      const V strength = spectrum_.strength[a] - V{}, ratio = select(spare > 0.0, strength, 1.0 + strength);
      V lost{}, misfit{}, relative_lost{}, relative_misfit{};
      for (Index j = 0; j < size; ++j) {
        const V share = strength * spectrum_.held[a][j], relative = ratio * spectrum_.held[a][j];
        add(path.coef[a], effects[j] * spectrum_.passed[a][j], spectrum_.direction[j], p);
        lost += share;
        misfit += (share * effects[j]) * (share * effects[j]);
        relative_lost += relative;
        relative_misfit += (relative * effects[j]) * (relative * effects[j]);
      }
      path.value[a] = splat<V>(tuning_.values[a]);
      path.flags[a] = spectrum_.flags[a] - V{};
      path.df[a] = rank - lost + static_cast<double>(tuning_.intercept);
      path.rss[a] = outside + misfit;
      const V by_room = fit.nobs / (spare + relative_lost);
      path.score[a] = (outside + relative_misfit) * by_room * by_room / fit.weight;
    }
  }

  void reset() { std::fill(sums_.begin(), sums_.end(), Vec{}); }

  // A row's coordinates on the directions, its weighted residual under least squares, and 1 less its leverage there.
  void leave_out(const Vec* row, Vec residual, Vec room, VecMask used) {
    const Index size = spectrum_.size;
    terms_.resize(2 * size);
    for (Index j = 0; j < size; ++j) {
      terms_[2 * j] = row[j] * effects[j];
      terms_[2 * j + 1] = row[j] * row[j];
    }
    // At leverage 1 the residual and the room are both 0, and what the penalty adds to each decides their ratio.
    const VecMask alone = (room < 1e-10) | (spread(spectrum_.rank) >= spread(spectrum_.room));
    residual = keep(~alone, residual);
    room = keep(~alone, room);
    for_tiles<kRegisters / 4>(0, path.count, [&](auto width, Index first) __attribute__((always_inline)) {
      constexpr int T = width;
      Vec above[T] = {}, below[T] = {};
      const MatrixView<D> held = spectrum_.held.corner(first, 0);
      for (Index j = 0; j < size; ++j) {
        MANYFIT_UNROLL
        for (int t = 0; t < T; ++t) {
          const Vec share = spread(held[t][j]);
          above[t] = mul_add(share, terms_[2 * j], above[t]);
          below[t] = mul_add(share, terms_[2 * j + 1], below[t]);
        }
      }
      MANYFIT_UNROLL
      for (int t = 0; t < T; ++t) {
        const Vec strength = select(alone, splat(1), spread(spectrum_.strength[first + t]));
        const Vec error = mul_add(strength, above[t], residual) / mul_add(strength, below[t], room);
        sums_[first + t] += keep(used, error * error);
      }
    });
  }

  void score_left_out(const Scales<V>& fit) {
    for (Index a = 0; a < path.count; ++a) path.score[a] = pool<V>(sums_[a]) / fit.weight;
  }

  Path<V> path;
  std::vector<V> effects;

 private:
  static V product(const D* a, const V* b, Index length) {
    if constexpr (std::is_same_v<D, V>) {
      return dot(a, b, length);
    } else {
      V even{}, odd{};
      for (Index i = 0; i + 1 < length; i += 2) {
        even = mul_add(splat(a[i]), b[i], even);
        odd = mul_add(splat(a[i + 1]), b[i + 1], odd);
      }
      return length % 2 ? mul_add(splat(a[length - 1]), b[length - 1], even + odd) : even + odd;
    }
  }

  static void add(V* to, V multiple, const D* from, Index length) {
    if constexpr (std::is_same_v<D, V>) {
      add_multiple(to, multiple, from, length);
    } else {
      for (Index i = 0; i < length; ++i) to[i] = mul_add(multiple, splat(from[i]), to[i]);
    }
  }

  const Spectrum<D>& spectrum_;
  const Tuning& tuning_;
  std::vector<Vec> sums_, terms_;
};

}  // namespace manyfit
