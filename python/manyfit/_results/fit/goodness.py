"""Members that say how well each model fits."""

from functools import cached_property

import numpy as np

from manyfit._base.types import PerFit, frozen
from manyfit._inference import goodness
from manyfit._inference.tails import f_tail
from manyfit._results.fit.base import FitBase


class GoodnessMembers(FitBase):
    @cached_property
    def rss(self) -> PerFit:
        """``S``: the weighted residual sum of squares."""
        return frozen(goodness.square(self._solution.estimates.residual_norm))

    @cached_property
    def tss(self) -> PerFit:
        """``S``: the total sum of squares; about the mean if there is an intercept or a constant column."""
        return frozen(goodness.square(self._solution.variation.total_norm))

    @property
    def sigma(self) -> PerFit:
        """``S``: the residual standard deviation, ``sqrt(rss / df_resid)``."""
        return frozen(self._solution.sigma)

    @cached_property
    def r2(self) -> PerFit:
        """``S``: ``1 - rss / tss``."""
        return frozen(goodness.r2(self._solution))

    @cached_property
    def adj_r2(self) -> PerFit:
        """``S``: `r2`, adjusted for the degrees of freedom."""
        return frozen(goodness.adjusted_r2(self._solution))

    @cached_property
    def f(self) -> PerFit:
        """``S``: the F statistic against the model of the mean alone, or of zero if `tss` is not centred.

        With a robust ``cov`` it is the Wald statistic over its degrees of freedom.
        """
        return frozen(goodness.f_statistic(self._solution, self._errors))

    @cached_property
    def f_p(self) -> PerFit:
        """``S``: the p-value of `f`."""
        return frozen(f_tail(self.f, goodness.model_df(self._solution), self._errors.df, self._solution.threads))

    @cached_property
    def loglik(self) -> PerFit:
        """``S``: the normal log-likelihood at its maximum."""
        return frozen(goodness.log_likelihood(self._solution))

    @cached_property
    def aic(self) -> PerFit:
        """``S``: Akaike's criterion, with ``rank + 1`` parameters as in R."""
        return frozen(2 * (self.rank + 1) - 2 * self.loglik)

    @cached_property
    def bic(self) -> PerFit:
        """``S``: Schwarz's criterion, with ``rank + 1`` parameters as in R."""
        return frozen(np.log(np.maximum(self.nobs, 1)) * (self.rank + 1) - 2 * self.loglik)

    @cached_property
    def fpe(self) -> PerFit:
        """``S``: Akaike's final prediction error, ``sigma**2 * (1 + rank / nobs)``."""
        return frozen(goodness.square(self.sigma) * (1 + self.rank / np.maximum(self.nobs, 1)))

    @property
    def cond(self) -> PerFit:
        """``S``: within a factor ``k``, the condition number of the kept columns.

        They are taken at unit length, and centred if there is an intercept.
        """
        return frozen(self._solution.variation.cond)
