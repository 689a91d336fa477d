// What follow-up statistics are made from. The covariance of a fit's coefficients is scale^2 F meat F'.
#pragma once

#include "triangle/model.hpp"
#include "triangle/store.hpp"

namespace manyfit {

// Linear combinations of the coefficients, the same for all fits.
struct Combinations {
  Index count = 0, k = 0;
  const double* matrix = nullptr;  // (count, k)
  const bool* needed = nullptr;    // (fits, count), or null for all: false where a fit's selection implies the row

  const double* operator[](Index row) const { return matrix + row * k; }
};

// Where each fit's root F comes from: its triangle, or else an array.
struct RootSource {
  Index fits, k;
  const TriangleStore* store = nullptr;
  const Model* model = nullptr;
  const double* given = nullptr;  // (fits, k, k), by column, of full rank and unshifted

  const bool* unchosen = nullptr;  // (fits, k) or null: coefficients that a selection holds at 0
  Combinations constraints{};      // independent, and held fixed
};

struct Errors {
  const double* scale;  // (fits,)
  const double* meat;   // (fits, k, k), or null for the identity
};

}  // namespace manyfit
