#include "linalg/portable/decompositions.hpp"

#include "linalg/dense.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/SVD>

namespace manyfit {

struct SymmetricEigen::Solver : Eigen::SelfAdjointEigenSolver<MatrixXd> {};

SymmetricEigen::SymmetricEigen() : solver_(new Solver) {}
SymmetricEigen::~SymmetricEigen() = default;
void SymmetricEigen::compute(const MatrixXd& matrix) { solver_->compute(matrix); }
const VectorXd& SymmetricEigen::values() const { return solver_->eigenvalues(); }
const MatrixXd& SymmetricEigen::vectors() const { return solver_->eigenvectors(); }

struct LeftSvd::Solver : Eigen::JacobiSVD<MatrixXd, Eigen::NoQRPreconditioner> {};

LeftSvd::LeftSvd() : solver_(new Solver) {}
LeftSvd::~LeftSvd() = default;
void LeftSvd::compute(const MatrixXd& matrix) { solver_->compute(matrix, Eigen::ComputeFullU); }
const VectorXd& LeftSvd::values() const { return solver_->singularValues(); }
const MatrixXd& LeftSvd::vectors() const { return solver_->matrixU(); }

// Eigen's factorisation cannot be interrupted, so a large matrix gives it one diagonal block at a time.
bool cholesky(Columns<double>& a, Job& job) {
  constexpr Index kPanel = 128;
  auto whole = as_matrix(a);
  for (Index first = 0; first < a.count; first += kPanel) {
    const Index width = std::min(kPanel, a.count - first), rest = a.count - first - width;
    Eigen::Ref<MatrixXd> diagonal = whole.block(first, first, width, width);
    const Eigen::LLT<Eigen::Ref<MatrixXd>, Eigen::Upper> factors(diagonal);
    // Eigen takes NaN for a positive pivot.
    if (factors.info() != Eigen::Success || !diagonal.diagonal().allFinite()) return false;
    if (rest == 0) break;
    auto beside = whole.block(first, first + width, width, rest);
    factors.matrixL().solveInPlace(beside);
    whole.bottomRightCorner(rest, rest).selfadjointView<Eigen::Upper>().rankUpdate(beside.transpose(), -1);
    job.checkpoint();
  }
  return true;
}

}  // namespace manyfit
