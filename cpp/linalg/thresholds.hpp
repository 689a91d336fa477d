// Numerical thresholds that several routines share. Each of the others stands beside its one use.
#pragma once

namespace manyfit {

// A column whose largest entry lies between these can be squared and summed with no overflow or underflow.
inline constexpr double kSmallestToSquare = 1e-100, kLargestToSquare = 1e100;

// Squares under this have lost digits to underflow; they are rounding left over from dependent columns.
inline constexpr double kNegligibleSquare = 1e-280;

// A column is constant if centring leaves less than this share of its norm; the second is its square. The share lies
// between eps^2, which rounding leaves of a constant, and eps, which is one bit of difference.
inline constexpr double kConstantShare = 1e-26, kConstantSquareShare = 1e-52;

// Within this of 1, a row's leverage h counts as 1. Found by subtraction, 1 - h has at most 6 digits left there.
inline constexpr double kUnitLeverageGap = 1e-10;

// A variance g M g' of zero comes out of its sum of products with either sign, at up to about this share of |g|^2 times
// the trace of M.
inline constexpr double kVarianceRounding = 1e-12;

// If a fit with decay leaves the residuals under this share of the decay factors' sum, what it leaves is rounding.
inline constexpr double kLeastResidualWeight = 1e-12;

}  // namespace manyfit
