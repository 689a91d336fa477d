// Kernels on plain doubles, through which code that is compiled once reaches the vector units.
#pragma once

#include "linalg/columns.hpp"
#include "runtime/job.hpp"

namespace manyfit {

double dot(const double* a, const double* b, Index length);

// Divides by the power of two that brings the largest to about 1, and returns it.
double normalise_values(double* values, Index length);

// to += multiple * from.
void add_multiple(double* to, double multiple, const double* from, Index length);

// (p, q) = (cosine p + sine q, cosine q - sine p).
void rotate_pair(double* p, double* q, Index length, double cosine, double sine);

// Takes from `column` its part along `count` orthonormal ones, in two passes so that what is left is orthogonal to
// rounding. Writes its coordinates on them, unless that is null, and returns the norm of what is left.
double orthogonalise(double* column, MatrixView<double> basis, Index count, Index length, double* coordinates);

// The triangular factor of columns whose entries are about 1, by modified Gram-Schmidt: r[j][0:j+1] is its column j.
// Leaves them orthogonal, with the lengths on its diagonal. The triangle is as accurate as Householder's (Bjorck and
// Paige 1992). On an AMD EPYC, Eigen's HouseholderQR took 3 to 4 times as long at 6 by 3 and 63 by 3, 1.3 to 2 times at
// 53 by 13 and 200,000 by 4, and about as long at 317 by 101, without forming those columns.
void triangulate(MatrixView<double> columns, Index count, Index length, MatrixView<double> r);

// x = inv(R) x and x = inv(R') x, for R stored so.
void solve_upper(MatrixView<double> r, Index size, double* x);
void solve_lower(MatrixView<double> r, Index size, double* x);

// Overwrites a symmetric matrix, of which a[j][0:j+1] are read, with its factor R. False unless positive
// definite. It is Eigen's, in portable/decompositions.cpp.
bool cholesky(Columns<double>& a, Job& job);

// sum = I + the sum of the columns' outer products.
void identity_plus_outer(const Columns<double>& columns, Columns<double>& sum, Job& job);

}  // namespace manyfit
