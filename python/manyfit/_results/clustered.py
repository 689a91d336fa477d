"""What the results of mixed models and of estimating equations share."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.types import Array, Floats, PerFit, frozen, read_only
from manyfit._inference.prediction import Pairing, Predictor
from manyfit._inference.tails import t_tail
from manyfit._problem.columns import Columns
from manyfit._problem.fit_index import Selection
from manyfit._problem.keys import Key
from manyfit._results.regression import ResultWithErrors, ResultWithRows
from manyfit._solve.solution import Solution


class ClusteredFit(ResultWithErrors, ResultWithRows):
    def __init__(self, selection: Selection, arrays: Mapping[str, Array], solution: Solution, about: Any) -> None:
        super().__init__(selection, {**arrays, "nobs": solution.estimates.nobs}, solution.threads, about)
        self._solution = solution  # of least squares

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._selection, self._arrays, self._solution, self._about)

    def __getitem__(self, index: Any) -> Self:
        selection, arrays, positions = self._take(index)
        return type(self)(selection, arrays, self._solution.take(positions), self._about)

    def _mean(self, columns: Columns, keys: list[Key] | None) -> tuple[Floats, Pairing]:
        mean, pairing = super()._mean(columns, keys)
        if self._solution.deficient.any():
            mean[np.isnan(Predictor(self._selection, self._solution, columns, keys).mean())] = np.nan
        return mean, pairing

    @property
    def sigma(self) -> PerFit:
        """``S``: the residual standard deviation."""
        return frozen(self._arrays["sigma"])

    @property
    def rank(self) -> PerFit:
        """``S``: the rank of the fixed effects. An aliased coefficient is NaN."""
        return frozen(self._solution.estimates.rank.astype(np.int64))

    @cached_property
    def t(self) -> Floats:
        """``S + (k,)``: ``coef / se``."""
        with np.errstate(all="ignore"):
            return read_only(self.coef / self.se)

    @cached_property
    def p(self) -> Floats:
        """``S + (k,)``: two-sided p-values."""
        return self._tail(log10=False)

    @cached_property
    def log10p(self) -> Floats:
        """``S + (k,)``: ``log10(p)``, finite where `p` underflows."""
        return self._tail(log10=True)

    def _tail(self, *, log10: bool) -> Floats:
        df: Any = self._arrays.get("df", np.full(self.shape, np.inf))
        return read_only(t_tail(self.t, df, self._threads, log10=log10))
