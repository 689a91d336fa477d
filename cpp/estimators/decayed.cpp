#include "estimators/decayed.hpp"

#include "layouts/windows/run.hpp"
#include "linalg/thresholds.hpp"
#include "triangle/pack.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

// Takes the triangles of B, which are those of half the half-life.
template <class Solution>
class DecaySink : public TriangleSink<Vec> {
 public:
  DecaySink(const Model& model, const TriangleStore& store, const DecayedErrors& out, Job& job)
      : model_(model),
        k_(model.coefficients()),
        a_(store.size),
        packer_(store),
        solution_(model, job),
        root_(k_, k_),
        product_(k_, store.size),
        meat_(k_ * k_),
        memory_(store.size + k_),
        out_(out) {}

  void take(const Triangle<Vec>& b, const Index* fits) override {
    packer_.read(a_, fits);
    solution_.solve(a_);
    multiply(b);
    const Index rows = a_.size - 1;
    const VecMask in_range = keeps_its_digits(b);
    Vec trace{};
    for (Index j = 0; j < k_; ++j) {
      for (Index c = j; c < k_; ++c) {
        Vec sum{};
        for (Index i = 0; i < rows; ++i) sum = mul_add(product_[j][i], product_[c][i], sum);
        meat_[j * k_ + c] = meat_[c * k_ + j] = select(in_range, sum, splat(kNaN));
      }
      trace += meat_[j * k_ + j];
    }
    const Vec sum = a_.log_weight, norm = read_values<Vec>(out_.residual_norm, fits);
    const VecMask free = (solution_.rank() < a_.nobs) & (sum - trace > kLeastResidualWeight * sum) & (norm == norm);
    const Vec sigma = select(free, norm / sqrt(sum - trace), splat(kNaN));
    write_rows<Vec>(meat_, k_ * k_, out_.meat, fits);
    write_values(sigma, out_.sigma, fits);
    write_values(select(in_range, sum * (sum / b.log_weight), splat(kNaN)), out_.effective_nobs, fits);
    write_standard_errors(sigma, fits);
  }

 private:
  // A long run with no usable row makes the weights underflow: after some 500 half-lives, or sooner in tiny units.
  VecMask keeps_its_digits(const Triangle<Vec>& b) const {
    constexpr double kLeastNormal = std::numeric_limits<double>::min();
    const Vec root_decay = sqrt(b.log_weight / a_.log_weight);  // about B's triangle over A's
    VecMask kept = (b.log_weight >= kLeastNormal) & (a_.r[0][0] * a_.r[0][0] >= kLeastNormal);
    for (Index c = 1; c < a_.size; ++c) {
      Vec peak = abs(a_.r[0][0] * a_.shift[c]);
      for (Index i = 0; i <= c; ++i) peak = max_magnitude(a_.r[i][c], peak);
      kept &= (peak == 0.0) | (peak * root_decay >= kLeastNormal);
    }
    return kept;
  }

  Vec origin(Index c) const { return model_.intercept && model_.method != Method::kSvd ? a_.shift[c] : Vec{}; }

  // product_[j] is B's triangle, moved to the root's origin, times column j of the root.
  void multiply(const Triangle<Vec>& b) {
    const Index first = model_.first(), rows = a_.size - 1;
    Vec* top = memory_;
    for (Index c = 0; c < rows; ++c) top[c] = mul_add(b.r[0][0], b.shift[c] - origin(c), b.r[0][c]);
    for (Index j = 0; j < k_; ++j) {
      solution_.root(j, root_[j]);
      for (Index i = 0; i < rows; ++i) {
        Vec sum{};
        for (Index c = std::max(i, first); c < rows; ++c)
          sum = mul_add(i == 0 ? top[c] : b.r[i][c], root_[j][c - first], sum);
        product_[j][i] = sum;
      }
    }
  }

  void write_standard_errors(Vec sigma, const Index* fits) {
    Vec *row = memory_, *se = memory_ + a_.size;
    for (Index i = 0; i < k_; ++i) {
      const Vec unit = solution_.unit_error(i), inv_unit = 1.0 / unit;
      for (Index j = 0; j < k_; ++j) {
        row[j] = root_[j][i];
        for (Index c = 1; c < k_ && i + model_.first() == 0; ++c) row[j] -= origin(c) * root_[j][c];
        row[j] *= inv_unit;
      }
      se[i] = select(solution_.has_errors(i), sigma * unit * standard_deviation(row, meat_.get(), k_), splat(kNaN));
    }
    write_rows(se, k_, out_.se, fits);
  }

  const Model& model_;
  Index k_;
  Triangle<Vec> a_;
  TrianglePacker<Vec> packer_;
  Solution solution_;
  Matrix<Vec> root_, product_;
  Buffer<Vec> meat_, memory_;
  const DecayedErrors& out_;
};

// The same for windows of full rank with an intercept, or with no estimates, from root-free triangles of B.
class DecayRunSink : public RunSink {
 public:
  DecayRunSink(std::unique_ptr<TriangleSink<Vec>> general, const TriangleStore& store, const DecayedErrors& out)
      : RunSink(std::move(general)), store_(store), out_(out) {
    const Index k = store.size - 1;
    uses(store.design, TriangleStore::design_width(store.size));
    uses(store.response, TriangleStore::response_width(store.size));
    uses(out.residual_norm);
    uses(out.rank);
    uses(out.meat, k * k);
    uses(out.se, k);
    uses(out.sigma);
    uses(out.effective_nobs);
  }

  void take_run(const WindowRun& run, VecMask* done) override {
    with_run_size<1>(run.triangles.size, [&](auto size) {
      for (Index t = 0; t < run.count; ++t) {
        done[t] = take_window(PackedTriangle<decltype(size)>{run.triangles[t].data, size}, run.fits[t]);
      }
    });
  }

 private:
  using Square = Vec[kMostRootFreeSize][kMostRootFreeSize];

  // Gives the upper triangle F, and A's shift.
  template <class Size>
  MANYFIT_INLINE void read_root(Size k, LaneFits fits, Square& root, Vec* origin) const {
    const Index size = k + 1;
    const double* design[kLanes];
    for (int l = 0; l < kLanes; ++l) design[l] = store_.design + fits.at[l] * TriangleStore::design_width(size);
    const auto stored = [&](Index at) { return per_lane<Vec>([&](int l) { return design[l][at]; }); };
#pragma GCC unroll 8
    for (Index i = k - 1; i >= 0; --i) {
      const Index row = i * k - i * (i + 1) / 2;
      const Vec inv_pivot = 1.0 / stored(row + i);
      if (i > 0) origin[i] = stored(k * size / 2 + i - 1);
      for (Index j = i + 1; j < k; ++j) root[i][j] = Vec{};
      for (Index c = i + 1; c < k; ++c) {
        const Vec multiple = -stored(row + c) * inv_pivot;
        for (Index j = c; j < k; ++j) root[i][j] = mul_add(multiple, root[c][j], root[i][j]);
      }
      root[i][i] = inv_pivot;
    }
  }

  template <class Size>
  MANYFIT_INLINE VecMask take_window(PackedTriangle<Size> b, LaneFits fits) const {
    const Index k = b.size;
    Square root, product;  // the second is B's U, moved to A's shift, times the first
    Vec origin[kMostRootFreeSize];
    read_root(b.size, fits, root, origin);
    Vec least_pivot = b[0][0];
#pragma GCC unroll 8
    for (Index i = 0; i < k; ++i) {
      least_pivot = min(b[i][i], least_pivot);
      for (Index j = i; j < k; ++j) product[i][j] = root[i][j];
      for (Index c = i + 1; c < k; ++c) {
        const Vec entry = i == 0 ? b[0][c] + (b.shift()[c] - origin[c]) : b[i][c];
        for (Index j = c; j < k; ++j) product[i][j] = mul_add(entry, root[c][j], product[i][j]);
      }
    }
    Vec meat[kMostRootFreeSize * kMostRootFreeSize], trace{};
#pragma GCC unroll 8
    for (Index j = 0; j < k; ++j) {
      for (Index c = j; c < k; ++c) {
        Vec sum{};
        for (Index i = 0; i <= j; ++i) sum = mul_add(b[i][i] * product[i][j], product[i][c], sum);
        meat[j * k + c] = meat[c * k + j] = sum;
      }
      trace += meat[j * k + j];
    }

    const Index response_width = TriangleStore::response_width(k + 1);
    const Vec sum = per_lane<Vec>([&](int l) { return store_.response[fits.at[l] * response_width + k + 1]; });
    const Vec norm = read_values<Vec>(out_.residual_norm, fits.at);
    const VecMask full_rank = per_lane([&](int l) { return Index{out_.rank[fits.at[l]]}; }) == k;
    const Vec sigma = norm / sqrt(sum - trace), effective_nobs = sum * (sum / b.log_weight());
    // The intercept is that at the origin, not at the shift.
    for (Index c = 1; c < k; ++c) {
      for (Index j = c; j < k; ++j) root[0][j] = mul_add(-origin[c], root[c][j], root[0][j]);
    }
    Vec se[kMostRootFreeSize], finite_check = trace;
#pragma GCC unroll 8
    for (Index own = 0; own < k; ++own) {
      Vec variance{};
      for (Index i = 0; i < k; ++i) {
        Vec part{};
        for (Index j = std::max(i, own); j < k; ++j) part = mul_add(product[i][j], root[own][j], part);
        variance = mul_add(b[i][i] * part, part, variance);
      }
      se[own] = sigma * sqrt(variance);
      finite_check += variance;
    }
    const VecMask unsolved = norm != norm;
    for (Index i = 0; i < k * k && any(unsolved); ++i) meat[i] = select(unsolved, splat(kNaN), meat[i]);
    write_short_rows(meat, k * k, out_.meat, fits);
    write_short_rows(se, k, out_.se, fits);
    write_short_rows(&sigma, 1, out_.sigma, fits);
    write_short_rows(&effective_nobs, 1, out_.effective_nobs, fits);
    const VecMask free = (b.nobs() > static_cast<double>(k)) & (sum - trace > kLeastResidualWeight * sum);
    return (unsolved & (b[0][0] >= kLeastDecayedSquare)) |
           (full_rank & free & (least_pivot >= kLeastDecayedSquare) & is_finite(finite_check));
  }

  const TriangleStore store_;
  const DecayedErrors out_;
};

}  // namespace

void decayed_errors(const Rows& rows, const Model& model, const TriangleStore& store, const DecayedErrors& out,
                    Job& job) {
  Rows squared = rows;
  squared.halflife /= 2;
  const auto make_sink = [&]() -> std::unique_ptr<TriangleSink<Vec>> {
    if (model.method == Method::kSvd) return std::make_unique<DecaySink<SvdSolution<Vec>>>(model, store, out, job);
    auto general = std::make_unique<DecaySink<QrSolution<Vec>>>(model, store, out, job);
    if (!model.intercept || store.design_of) return general;
    return std::make_unique<DecayRunSink>(std::move(general), store, out);
  };
  slide_designs(squared, {make_sink, nullptr}, job);
}

}  // namespace manyfit
