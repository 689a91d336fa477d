// A normal prior is k more rows under the triangle.
#include "estimators/penalized/penalized.hpp"
#include "layouts/triangles.hpp"
#include "linalg/triangular.hpp"
#include "triangle/absorbed_rows.hpp"

namespace manyfit {
namespace {

template <class V>
class PosteriorSink : public TriangleSink<V> {
 public:
  PosteriorSink(Index k, bool intercept, const double* prior, double sigma, const Posterior& out, Job& job)
      : k_(k),
        first_(!intercept),
        prior_(prior),
        sigma_(sigma),
        out_(out),
        job_(job),
        rows_(2 * k + 2, k + 1),
        r_(k + 1, k + 1),
        absorbed_(k + 1),
        unit_(k + 1),
        table_(k * k + 2 * k) {}

  void take(const Triangle<V>& triangle, const Index* fits) override {
    const Index count = triangle.size + k_;
    V finite_check{};
    for (Index c = 0; c <= k_; ++c) {
      const Index from = first_ + c;
      V peak{};
      for (Index i = 0; i < count; ++i) {
        V& entry = rows_[i][c];
        entry = i >= triangle.size ? splat<V>(prior_[(i - triangle.size) * (k_ + 1) + c] * sigma_)
                : i <= from        ? triangle.r[i][from]
                                   : V{};
        if (i == 0) entry = mul_add(triangle.shift[from], triangle.r[0][0], entry);
        peak = max(abs(entry), peak);
        finite_check += entry * 0.0;
      }
      unit_[c] = binary_unit(peak);
      for (Index i = 0; i < count; ++i) rows_[i][c] *= unit_reciprocal(unit_[c]);
      std::fill_n(r_[c], k_ + 1, V{});
    }
    for (Index i = 0; i < count; ++i) {
      job_.periodic_checkpoint(i);
      absorbed_.forget();
      absorbed_.absorb_design(r_, 0, rows_[i]);
      absorbed_.absorb_response(r_, 0, rows_[i][k_]);
    }

    V *root = table_, *coef = root + k_ * k_, *se = coef + k_;
    const MatrixView<V> inverse = rows_;
    std::fill_n(coef, 2 * k_, V{});
    for (Index j = 0; j < k_; ++j) {
      invert_column<V>(r_, inverse, j);
      for (Index i = 0; i < k_; ++i) {
        const V entry = i <= j ? inverse[j][i] : V{};
        coef[i] = mul_add(entry, r_[j][k_], coef[i]);
        se[i] = mul_add(entry, entry, se[i]);
        root[j * k_ + i] = entry * (sigma_ / unit_[i]);
      }
    }
    for (Index i = 0; i < k_; ++i) {
      coef[i] *= unit_[k_] / unit_[i];
      se[i] = sqrt(se[i]) * (sigma_ / unit_[i]);
    }
    for (Index i = 0; i < k_; ++i) finite_check += coef[i] * 0.0;
    const V status =
        select(triangle.nobs > 0.0, keep(finite_check != 0.0, splat<V>(kNonfinite)), splat<V>(kTooFewRows));
    for (Index i = 0; i < k_ * (k_ + 2) && any(status != 0.0); ++i) table_[i] += keep(status != 0.0, splat<V>(kNaN));
    write_rows(root, k_ * k_, out_.root, fits);
    write_rows(coef, k_, out_.coef, fits);
    write_rows(se, k_, out_.se, fits);
    write_values(triangle.nobs, out_.nobs, fits);
    write_values(status, out_.status, fits);
  }

 private:
  Index k_, first_;
  const double* prior_;
  double sigma_;
  const Posterior& out_;
  Job& job_;
  Matrix<V> rows_, r_;
  AbsorbedRows<V> absorbed_;
  Buffer<V> unit_, table_;
};

}  // namespace

void posterior(const Rows& rows, bool intercept, const double* prior, double sigma, const Posterior& out, Job& job) {
  const Index k = rows.size - 2 + intercept;
  triangles_from_rows(rows, {rows.fits()}, Method::kQr, nullptr,
                      Estimator::of<PosteriorSink>(k, intercept, prior, sigma, out, job), job);
}

}  // namespace manyfit
