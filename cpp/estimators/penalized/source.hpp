// Makes each fit's Centred from its rows, and hands it to an estimator.
#pragma once

#include "estimators/penalized/penalized.hpp"
#include "layouts/passes.hpp"
#include "layouts/triangles.hpp"
#include "linalg/dense_lanes.hpp"
#include "solvers/centred.hpp"

namespace manyfit {

// A fit's rows in folds: fold f is rows [start[f], start[f + 1]) of the columns [sqrt(w), X, y], in a Centred's units.
// A fold's rows are those of its triangle, unless the fit was copied.
template <class V>
struct Folds {
  Columns<V> columns;
  std::vector<Index> start;
};

template <class V>
class CentredSource {
 public:
  CentredSource(const Rows& rows, const Preparation& preparation, Job& job);
  CentredSource(CentredSource&&);
  ~CentredSource();

  // From the triangle, unless that would be larger than the rows.
  void load(FitRows<V>& rows);

  // From a copy of the rows.
  void copy(FitRows<double>& rows, std::vector<Index>* places = nullptr)
    requires(kWidth<V> == 1);

  // Contiguous folds of the usable rows, the larger ones first.
  void split(FitRows<V>& rows, Index count, Folds<V>& folds);

  Centred<V> fit;
  const Triangle<V>* triangle = nullptr;  // unless the fit was copied
  std::vector<double> root_weight;        // if it was

 private:
  struct Builders;
  void finish_column(Index c, V* column, Index length, V mean);
  void finish(V finite_check);

  Index size_;
  bool intercept_, standardize_;
  std::vector<double> tolerance_;
  std::vector<V> varies_;  // 0 for a column that is constant up to rounding, and else 1
  Job& job_;
  std::unique_ptr<Builders> builders_;
};

template <class V>
struct CentredSink {
  virtual ~CentredSink() = default;
  virtual void take(CentredSource<V>& source, FitRows<V>& rows) = 0;
};

using CentredEstimator = SinkMakers<CentredSink>;

void for_each_centred(const Rows& rows, FitList fits, const Preparation& preparation, const CentredEstimator& estimator,
                      Job& job);

}  // namespace manyfit
