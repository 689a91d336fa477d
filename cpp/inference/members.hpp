// The members of a classical fit that follow from its estimates, for a call that keeps no triangles.
#pragma once

#include "runtime/index.hpp"

namespace manyfit {

// Each is skipped if it is null.
struct Members {
  double *t, *p, *log10p;                       // (fits, k)
  double *sigma, *rss, *r2, *adj_r2, *f, *f_p;  // (fits,)

  bool need_tests() const { return t || p || log10p; }
  bool need_variation() const { return r2 || adj_r2 || f || f_p; }
  bool need_any() const { return need_tests() || need_variation() || sigma || rss; }
};

}  // namespace manyfit
