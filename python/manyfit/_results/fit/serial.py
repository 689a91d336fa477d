"""What `gls` returns for AR(1) errors."""

from typing import Any

import numpy as np

from manyfit._base.plain_data import State, conform
from manyfit._base.types import Floats, PerFit
from manyfit._inference.errors.autoregressive import Autoregressive, autoregressive_from
from manyfit._inference.linear_tests import FTests
from manyfit._output.report import number
from manyfit._output.summary import Table
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, TERM, derived
from manyfit._results.fit import Fit
from manyfit._results.hypothesis_records import Anova, MixedAnova


class SerialFit(Fit):
    """A `Fit` with `AR1` errors. `sigma` is their marginal standard deviation, and `loglik` the restricted one."""

    _errors: Autoregressive

    _TIDY = (*Fit._TIDY, "df")  # type: ignore[assignment]
    _GLANCE = (*Fit._GLANCE, "rho")  # type: ignore[assignment]
    _KIND = "ar1_fit"
    _title = "Generalised least squares by REML"

    @derived(FIT)
    def rho(self) -> PerFit:
        """``S``: the correlation of errors one step apart; NaN where the rows do not identify it."""
        return self._errors.rho

    @derived(FIT, TERM)
    def df(self) -> Floats:
        """``S + (k,)``: the degrees of freedom behind `p` and `conf_int`."""
        return np.broadcast_to(self._errors.df(), self.coef.shape)

    def _parameters(self) -> PerFit:
        return super()._parameters() + 1

    def _likelihood_rows(self) -> PerFit:
        return self.df_resid  # as nlme counts them under REML

    def _anova_record(self, kind: int, ss: Floats, tests: FTests) -> Anova:
        return MixedAnova._of(
            self._index, kind, self._index.problem.terms, ss, tests, self._estimate, self._shared_notes()
        )

    def _oldest_version(self) -> int:
        return self._NEWEST_VERSION

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        conform(state, {"ar1": dict}, "the fit")
        parts = super()._parts_from(state, index, trust)
        return parts | {"_errors": autoregressive_from(state["ar1"], parts["_estimate"])}

    def _table(self, names: tuple[str, ...]) -> Table:
        header, rows, notes = super()._table(names)
        place = header.index("Std. Error") + 1
        header.insert(place, "df")
        for row, df in zip(rows, self.df, strict=False):
            row.insert(place, number(df))
        return header, rows, [f"Correlation at one step: {number(self.rho)}", *notes]
