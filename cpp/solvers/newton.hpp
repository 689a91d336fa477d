// Newton's method on central differences, for a smooth function of a few unbounded parameters.
#pragma once

#include <vector>

#include "linalg/dense.hpp"

namespace manyfit {

struct Objective {
  virtual ~Objective() = default;

  // Infinite where it cannot be found.
  virtual double at(const std::vector<double>& x) = 0;

  // The rounding error of the last value.
  virtual double rounding() const = 0;

  // A change of x[i] over which the function is far from a parabola.
  virtual double parameter_scale(const std::vector<double>& x, Index i) const = 0;
};

class Newton {
 public:
  Newton(Objective& objective, Job& job) : objective_(objective), job_(job) {}

  // Returns whether it has come to a minimum.
  bool minimise(std::vector<double>& x, double& value);

  // Measures the slope and the curvature at x, and returns the value there.
  double differentiate(std::vector<double>& x);

  // g' inv(H) g over the directions that curve upwards, for a gradient per `steps`.
  double inverse_form(const double* gradient) const;

  std::vector<double> steps;  // of the differences

 private:
  double noise_floor() const { return 16 * rounding_; }

  Objective& objective_;
  Job& job_;
  double rounding_ = 0;
  std::vector<double> slope_, second_, curvature_;  // per step, and the last by direction
  Columns<double> directions_;
};

}  // namespace manyfit
