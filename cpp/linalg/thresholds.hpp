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

}  // namespace manyfit
