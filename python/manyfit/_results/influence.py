"""The record of what each fit would be without each of its rows."""

from functools import cached_property
from typing import Any, Self

from manyfit._base.types import Floats, Integers
from manyfit._inference.influence import Measure, measure, positions_and_rows
from manyfit._inference.tails import t_tail
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, ROW, TERM, derived, stored
from manyfit._results.record import RowRecord
from manyfit._solve.solution import Solution

_AT_ONCE = (Measure.leverage, Measure.studentized, Measure.cooks)
_ON_DEMAND = (Measure.loo_resid, Measure.loo_sigma, Measure.standardized, Measure.dffits, Measure.covratio)


class Influence(RowRecord):
    """The most used fields are computed at once. The others read the rows again on first use.

    Its table has what identifies each fit, the ``row``, and then the fields that are shaped like ``y``.
    """

    _solution: Solution

    _SHOWN = ("leverage", "studentized", "cooks")
    _title = "Influence of each row"

    @classmethod
    def _of(cls, index: FitIndex, solution: Solution) -> Self:
        return cls(index, **measure(index, solution, _AT_ONCE, "influence()"), _solution=solution)

    leverage = stored(ROW, doc="The diagonal of the hat matrix.")

    @derived(ROW)
    def loo_resid(self) -> Floats:
        """The residual under the fit without the row."""
        return self._on_demand["loo_resid"]

    @derived(ROW)
    def loo_sigma(self) -> Floats:
        """The sigma of that fit."""
        return self._on_demand["loo_sigma"]

    @derived(ROW)
    def standardized(self) -> Floats:
        """The residual over its standard error."""
        return self._on_demand["standardized"]

    studentized = stored(ROW, doc="The same, with `loo_sigma` for sigma.")

    @derived(ROW)
    def outlier_p(self) -> Floats:
        """The two-sided p-value of `studentized`, unadjusted."""
        df = self._solution.df_resid.reshape(-1)[self._places[0]] - 1
        return t_tail(self.studentized, df, self._solution.threads)

    cooks = stored(ROW, doc="Cook's distance.")

    @derived(ROW)
    def dffits(self) -> Floats:
        """The change in the row's fitted value, in standard errors."""
        return self._on_demand["dffits"]

    @derived(ROW)
    def covratio(self) -> Floats:
        """The ratio of the determinants of the covariances without the row and with it."""
        return self._on_demand["covratio"]

    @derived(ROW, TERM)
    def loo_coef(self) -> Floats:
        """With a last axis of ``k``: the coefficients without the row."""
        return self._measure([Measure.loo_coef], "loo_coef")["loo_coef"]

    @derived(ROW, TERM)
    def dfbeta(self) -> Floats:
        """With a last axis of ``k``: ``coef - loo_coef``."""
        return self._measure([Measure.dfbeta], "dfbeta")["dfbeta"]

    @derived(ROW, TERM)
    def dfbetas(self) -> Floats:
        """With a last axis of ``k``: `dfbeta`, in standard errors."""
        return self._measure([Measure.dfbetas], "dfbetas")["dfbetas"]

    press = stored(FIT, doc="``S``: the weighted sum of the squares of `loo_resid`.")

    def _measure(self, wanted: Any, what: str) -> dict[str, Floats]:
        return measure(self._index, self._solution, wanted, what)

    @cached_property
    def _on_demand(self) -> dict[str, Floats]:
        return self._measure(_ON_DEMAND, "influence()")

    @cached_property
    def _places(self) -> tuple[Integers, Integers]:
        return positions_and_rows(self._index)

    @cached_property
    def _row_axes(self) -> Axes:
        return self._index.row_axes()

    def _axes(self, lead: str) -> Axes:
        return self._row_axes if lead == ROW else super()._axes(lead)

    def _fits_and_rows(self) -> tuple[Integers, Integers]:
        positions, rows = self._places
        return self._index.fits.ravel()[positions.ravel()], rows.ravel()

    def _to_pickle(self) -> dict[str, Any]:
        """A copy will have no rows to compute its other fields from."""
        return self._held | {name: getattr(self, name) for name in (*self._fields, "_places", "_row_axes")}
