"""What a `Fit` is made of, and how that is selected from and saved."""

from typing import Any

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.status import Status
from manyfit._base.types import Booleans, Floats, Integers, PerFit
from manyfit._inference.errors.model import LeastSquaresErrors
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, ROW, TERM, derived
from manyfit._results.hypotheses import WithHypotheses
from manyfit._solve.solution import Solution
from manyfit._solve.windows import transform_of


class FitBase(WithHypotheses):
    _estimate: Solution
    _errors: LeastSquaresErrors

    _KIND = "fit"

    @derived(FIT, TERM)
    def aliased(self) -> Booleans:
        """``S + (k,)``: columns that the rank rule left out."""
        return self._estimate.aliased

    @derived(FIT)
    def df_resid(self) -> PerFit:
        """``S``: ``nobs - rank``, or 0 for a fit without estimates."""
        return self._estimate.df_resid

    @derived(ROW)
    def forecast(self) -> Floats:
        """Shaped like ``y``, for windows: each row predicted by its group's last window that ends before it."""
        return self._rows.forecast(self._index, self._estimate)

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        parts = super()._take_parts(positions)
        if self._index.is_whole:
            parts["_rows"] = self._rows.for_part(lambda: self._index.by_fit(lambda: self.forecast, "forecast"))
        return parts

    def _oldest_version(self) -> int:
        """The first knows no flag from this one on."""
        return 2 if np.any(self.status >= Status.NEGATIVE_VARIANCE) else self._index.problem.oldest_version

    def _parts_state(self) -> State:
        solution, errors = self._estimate.state(), self._errors.state()
        solution["estimates"]["status"] = self._flags()
        return solution | {"errors": None} | errors | {"parts": solution["parts"] | errors.get("parts", {})}

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        from manyfit._inference.errors.stored import rebuild_errors
        from manyfit._solve.stored import rebuild_solution

        solution = rebuild_solution(state, index.problem, index.shape)
        return {"_estimate": solution, "_errors": rebuild_errors(state, solution), "_rows": transform_of(index.problem)}
