#include "rows/fitted_line.hpp"

#include "triangle/pack.hpp"
#include "triangle/solutions.hpp"

namespace manyfit {

template <class V>
struct FittedLine<V>::Solver {
  explicit Solver(const TriangleStore& store) : packer(store), triangle(store.size) {}

  TrianglePacker<V> packer;
  Triangle<V> triangle;
  std::optional<QrSolution<V>> solution;
  bool has_roots = false;  // of the triangle's designs
};

template <class V>
FittedLine<V>::FittedLine(const FittedModel& of, Index size, bool with_root, Job& job)
    : model(of), y(size - 1), first(!of.intercept), k(y - first), parameters_(2 * y), root_(with_root ? k * k : 0) {
  if (!model.triangles) return;
  solver_ = std::make_unique<Solver>(*model.triangles);
  if (with_root) solver_->solution.emplace(*model.solver, job);
}

template <class V>
FittedLine<V>::~FittedLine() = default;

template <class V>
void FittedLine<V>::load(const Index* fits) {
  residual_norm = read_values<V>(model.residual_norm, fits);
  nobs = read_values<V>(model.nobs, fits);
  if (!solver_) {
    read_rows<V>(model.origin, fits, y, parameters_.data());
    read_rows<V>(model.coef, fits, y, parameters_.data() + y);
    if (!root_.empty()) read_rows<V>(model.root, fits, k * k, root_.data());
    return;
  }
  const Mask<V> solved = residual_norm == residual_norm;
  solver_->packer.read_next(solver_->triangle, fits);
  load_line(fits, solved);
  if (!root_.empty()) load_root(solved);
}

// The stored coefficients may have been refined, so they are used in place of the solver's.
template <class V>
void FittedLine<V>::load_line(const Index* fits, Mask<V> solved) {
  const Triangle<V>& triangle = solver_->triangle;
  V *origin = parameters_.data(), *line = origin + y;
  line[0] = V{};
  read_rows<V>(model.coef, fits, k, line + first);
  V level = triangle.r[0][y];
  for (Index c = 1; c <= y; ++c) origin[c - 1] = model.intercept ? keep(solved, triangle.shift[c]) : V{};
  for (Index c = 1; c < y; ++c) {
    line[c] = keep(line[c] == line[c], line[c]);
    level = mul_add(-triangle.r[0][c], line[c], level);
  }
  if (model.intercept) line[0] = level / triangle.r[0][0];
  for (Index c = 0; c < y; ++c) line[c] = select(solved, line[c], splat<V>(kNaN));
}

// Responses that share a design share its root, which is then found once.
template <class V>
void FittedLine<V>::load_root(Mask<V> solved) {
  // The solver sees only some of the triangles, so it must not take any for a repeat of its last.
  solver_->has_roots &= std::exchange(solver_->triangle.repeats_design, false);
  if (!solver_->has_roots && any(solved)) {
    solver_->solution->solve(solver_->triangle);
    for (Index j = 0; j < k; ++j) solver_->solution->root(j, root_.data() + j * k);
  }
  solver_->has_roots = !any(invert(solved));
  if (solver_->has_roots) return;
  for (V& entry : root_) entry = select(solved, entry, splat<V>(kNaN));
}

template class FittedLine<double>;
template class FittedLine<Vec>;

}  // namespace manyfit
