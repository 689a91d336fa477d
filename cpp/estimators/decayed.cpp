#include "estimators/decayed.hpp"

#include "layouts/triangles.hpp"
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

}  // namespace

void decayed_errors(const Rows& rows, const Model& model, const TriangleStore& store, const DecayedErrors& out,
                    Job& job) {
  Rows squared = rows;
  squared.halflife /= 2;
  const auto make_sink = [&]() -> std::unique_ptr<TriangleSink<Vec>> {
    if (model.method == Method::kSvd) return std::make_unique<DecaySink<SvdSolution<Vec>>>(model, store, out, job);
    return std::make_unique<DecaySink<QrSolution<Vec>>>(model, store, out, job);
  };
  slide_windows(squared, nullptr, {make_sink, nullptr}, job);
}

}  // namespace manyfit
