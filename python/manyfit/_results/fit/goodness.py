"""Members that say how well each model fits."""

import numpy as np

from manyfit._base.options import check_probability
from manyfit._base.types import Floats, PerFit
from manyfit._inference import goodness
from manyfit._inference.tails import f_tail
from manyfit._results.fields import FIT, derived
from manyfit._results.fit.base import FitBase
from manyfit._results.regression import WithLikelihood


class GoodnessMembers(FitBase, WithLikelihood):
    @derived(FIT)
    def rss(self) -> PerFit:
        """``S``: the weighted residual sum of squares."""
        return goodness.square(self._estimate.residual_norm)

    @derived(FIT)
    def tss(self) -> PerFit:
        """``S``: the total sum of squares; about the mean if there is an intercept or a constant column."""
        return goodness.square(self._estimate.detail("total_norm"))

    @derived(FIT)
    def r2(self) -> PerFit:
        """``S``: ``1 - rss / tss``."""
        return self._estimate.r2()

    @derived(FIT)
    def adj_r2(self) -> PerFit:
        """``S``: `r2`, adjusted for the degrees of freedom."""
        return goodness.adjusted_r2(self._estimate, self._errors)

    @derived(FIT)
    def f(self) -> PerFit:
        """``S``: the F statistic against the model of the mean alone, or of zero if `tss` is not centred.

        With a robust ``cov`` it is the Wald statistic over its degrees of freedom.
        """
        return goodness.f_statistic(self._estimate, self._errors)

    @derived(FIT)
    def f_p(self) -> PerFit:
        """``S``: the p-value of `f`."""
        return f_tail(self.f, self._estimate.overall_df, self._errors.overall_df(), self._threads)

    def _log_likelihood(self) -> Floats:
        return self._errors.working.log_likelihood()

    def _parameters(self) -> PerFit:
        return self.rank + self._estimate.absorbed_df + 1

    @derived(FIT)
    def fpe(self) -> PerFit:
        """``S``: Akaike's final prediction error, ``sigma**2 * (1 + rank / nobs)``."""
        return goodness.square(self.sigma) * (1 + self.rank / np.maximum(self.nobs, 1))

    @derived(FIT)
    def cond(self) -> PerFit:
        """``S``: within a factor ``k``, the condition number of the kept columns.

        They are taken at unit length, and centred if there is an intercept.
        """
        return self._estimate.detail("cond")

    def sigma_conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper confidence limits of `sigma` for normal errors, ``S + (2,)``.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.sigma_conf_int().round(2).tolist()
        [0.68, 4.46]
        """
        return goodness.sigma_limits(self._errors, check_probability("level", level))
