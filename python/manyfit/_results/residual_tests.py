"""The record of tests of each fit's residuals."""

from typing import Self

import numpy as np

from manyfit._base.types import Floats, PerFit, positive_or_nan
from manyfit._inference.tails import f_tail
from manyfit._output.report import Style
from manyfit._output.tables import Column
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, derived, stored
from manyfit._results.record import Record
from manyfit._solve.rows import RowTransform
from manyfit._solve.solution import Solution

_STYLES = {
    "durbin_watson": Style("Durbin-Watson"),
    "breusch_pagan": Style("Breusch-Pagan"),
    "breusch_pagan_p": Style("Pr(>BP)", is_p=True),
    "skew": Style("Skew"),
    "kurtosis": Style("Kurtosis"),
    "jarque_bera": Style("Jarque-Bera"),
    "jarque_bera_p": Style("Pr(>JB)", is_p=True),
}


class ResidualTests(Record):
    """Fields have shape ``S``, and are NaN for a fit that leaves no residuals."""

    durbin_watson = stored(FIT, doc="Near 2 for independent errors, and lower if neighbours correlate.")
    breusch_pagan = stored(FIT, doc="Koenker's: ``nobs`` times the R-squared of the squared residuals on the columns.")
    skew = stored(FIT, doc="The third standardised moment.")
    kurtosis = stored(FIT, doc="The fourth, which is 3 for the normal distribution.")
    _breusch_pagan_df = stored(FIT)
    _nobs = stored(FIT, dtype=int)

    _TIDY = tuple(_STYLES)
    _title = "Tests of the residuals"

    @classmethod
    def _of(cls, index: FitIndex, transform: RowTransform, solution: Solution) -> Self:
        found = transform.tested_residuals(index, solution).statistics(solution)
        df = found.pop("breusch_pagan_df")
        return cls(index, **found, _breusch_pagan_df=df, _nobs=solution.nobs, _threads=solution.threads)

    @derived(FIT)
    def breusch_pagan_p(self) -> PerFit:
        """Its chi-squared p-value, small where the variance changes with the columns."""
        return self._chi_squared_tail(self.breusch_pagan, positive_or_nan(self._breusch_pagan_df))

    @derived(FIT)
    def jarque_bera(self) -> PerFit:
        """``nobs * (skew**2 + (kurtosis - 3)**2 / 4) / 6``."""
        return self._nobs * (np.square(self.skew) + np.square(self.kurtosis - 3) / 4) / 6

    @derived(FIT)
    def jarque_bera_p(self) -> PerFit:
        """Its chi-squared p-value, small where the errors are not normal."""
        return self._chi_squared_tail(self.jarque_bera, 2.0)

    def _chi_squared_tail(self, statistic: Floats, df: "Floats | float") -> Floats:
        return f_tail(statistic / df, df, np.inf, self._threads)

    @property
    def _term_axis(self) -> None:
        return None

    def _shown(self) -> tuple[dict[str, Column], dict[str, Style]]:
        return self._tidy_columns(), _STYLES
