#include "estimators/details.hpp"

#include "inference/variation.hpp"
#include "layouts/triangles.hpp"
#include "runtime/transpose.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {
namespace {

template <class Solution, class V>
class Describer : public TriangleSink<V> {
 public:
  Describer(const Model& model, const Details& out, Job& job)
      : solution_(model, job),
        qr_(solution_.qr),
        k_(model.coefficients()),
        memory_((out.root || out.null || out.factor ? k_ * k_ : 0) + 2 * model.size() + 1),
        vector_(memory_),
        matrix_(memory_ + 2 * model.size() + 1),
        out_(out) {}

  void take(const Triangle<V>& triangle, const Index* fits) override {
    solution_.solve(triangle);
    solved_ = qr_.finite & qr_.has_rows();
    fits_ = fits;
    if (out_.cond || out_.explained_norm) write_variation();
    if (out_.spread) write_columns();
    if (out_.origin) write_line(triangle);
    if (out_.root) {
      for (Index j = 0; j < k_; ++j) solution_.root(j, matrix_ + j * k_);
      write(matrix_, k_ * k_, out_.root);
    }
    if (out_.factor) {
      for (Index j = 0; j < k_; ++j) solution_.factor(j, matrix_ + j * k_);
      write(matrix_, k_ * k_, out_.factor);
    }
    if (out_.null) {
      // Backwards, since each column uses the entry before it.
      for (Index j = k_ - 1; j >= 0; --j) vector_[j] = solution_.null_vector(j, matrix_ + j * k_);
      write(matrix_, k_ * k_, out_.null);
      write(vector_, k_, out_.null_tolerance);
    }
  }

 private:
  void write(V* values, Index count, double* table) const {
    for (Index i = 0; i < count && any(invert(solved_)); ++i) values[i] = select(solved_, values[i], splat<V>(kNaN));
    write_rows(values, count, table, fits_);
  }

  void write_variation() const {
    const auto where_solved = [&](V value) { return select(solved_, value, splat<V>(kNaN)); };
    const Variation<V> variation(solution_);
    if (out_.cond) {
      write_values(where_solved(sqrt(qr_.condition_square())), out_.cond, fits_);
      write_values(where_solved(variation.total_norm), out_.total_norm, fits_);
    }
    if (out_.explained_norm) {
      write_values(where_solved(variation.explained_norm), out_.explained_norm, fits_);
      write_values(variation.r2(read_values<V>(out_.residual_norm, fits_)), out_.r2, fits_);
      write_values(keep(solved_ & variation.centred, splat<V>(1)), out_.centred, fits_);
    }
  }

  void write_columns() const {
    for (Index c = 1; c <= qr_.y; ++c) vector_[c - 1] = sqrt(qr_.centred_square[c]) * qr_.unit[c];
    write(vector_, qr_.y, out_.spread);
    for (Index c = 1; c < qr_.y; ++c) {
      vector_[c - 1] = select(qr_.kept[c] > 0.0, qr_.variance[c] * qr_.model_square(c), splat<V>(kNaN));
    }
    write(vector_, qr_.y - 1, out_.inflation);
  }

  // The stored coefficients may have been refined, so they are used in place of the solver's.
  void write_line(const Triangle<V>& triangle) const {
    const Index y = qr_.y;
    const bool shifted = qr_.model.intercept && qr_.model.method != Method::kSvd;
    V *origin = vector_, *line = vector_ + y;
    line[0] = V{};
    read_rows<V>(out_.coef, fits_, k_, line + qr_.model.first());
    V level = triangle.r[0][y];
    for (Index c = 1; c <= y; ++c) origin[c - 1] = shifted ? keep(solved_, triangle.shift[c]) : V{};
    for (Index c = 1; c < y; ++c) {
      line[c] = keep(line[c] == line[c], line[c]);
      level = mul_add(-triangle.r[0][c], line[c], level);
    }
    if (shifted) line[0] = level / triangle.r[0][0];
    write_rows(origin, y, out_.origin, fits_);
    write(line, y, out_.line);
  }

  Solution solution_;
  const QrSolver<V>& qr_;
  Index k_;
  Buffer<V> memory_;
  V *vector_, *matrix_;
  const Details& out_;
  Mask<V> solved_{};
  const Index* fits_ = nullptr;
};

template <class V>
using QrDescriber = Describer<QrSolution<V>, V>;
template <class V>
using SvdDescriber = Describer<SvdSolution<V>, V>;

}  // namespace

void solution_details(const TriangleStore& store, const Model& model, const Details& out, Job& job) {
  const bool by_svd = model.method == Method::kSvd;
  for_each_triangle(
      store, by_svd ? Estimator::of<SvdDescriber>(model, out, job) : Estimator::of<QrDescriber>(model, out, job), job);
}

}  // namespace manyfit
