// Newton's method with a line search, for a smooth function of a few unbounded parameters.
#pragma once

#include "linalg/portable/decompositions.hpp"
#include "runtime/job.hpp"

namespace manyfit {

// Derivatives in local coordinates, scaled so that over a step of 1 the function may be far from a parabola.
struct Expansion {
  VectorXd gradient;
  MatrixXd hessian;
};

enum class Curvature { kApproximate, kExact };

// In those coordinates, a curvature of less than this may be rounding.
inline constexpr double kFlatCurvature = 1e-6;

struct Objective {
  using Point = MatrixXd;

  virtual ~Objective() = default;

  // Infinite where it cannot be found.
  virtual double at(const Point& point) = 0;

  // The rounding error of the last value.
  virtual double rounding() const = 0;

  // Sets up local coordinates at a point where the value is finite.
  virtual const Expansion& expand(const Point& point, Curvature curvature) = 0;

  // The point at `length` times `step` in those coordinates.
  virtual void move(const VectorXd& step, double length, Point& to) const = 0;
};

struct Minimum {
  Objective::Point point;
  double value = kInfinity;
  bool converged = false;
};

class Newton {
 public:
  Newton(Objective& objective, Job& job) : objective_(objective), job_(job) {}

  // From the point and its value.
  void minimise(Minimum& minimum);

 private:
  struct Proposal {
    double decrease = 0;     // as predicted
    bool is_newtons = true;  // the curvature is positive, and the step has its full length
  };

  Proposal propose(const Expansion& expansion);
  bool search_line(const Proposal& proposal, Minimum& minimum);
  double try_step(double length);

  Objective& objective_;
  Job& job_;
  SymmetricEigen eigen_;
  VectorXd step_;
  Objective::Point trial_;
};

}  // namespace manyfit
