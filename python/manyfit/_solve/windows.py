"""Results by row for windows, where each row has a fit of its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from manyfit._base.types import Floats
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel
from manyfit._problem.fit_index import FitIndex, take_batch
from manyfit._problem.problem import Problem
from manyfit._problem.window_bounds import Windows
from manyfit._solve.estimate import Line, NewRows
from manyfit._solve.rows import UNTRANSFORMED, RowTransform
from manyfit._solve.solution import Solution


def transform_of(problem: Problem) -> RowTransform:
    """As the problem's layout alone asks."""
    return UNTRANSFORMED if problem.windows is None else Windowing()


class Windowing(RowTransform):
    def __init__(self, whole_forecast: Callable[[], Floats] | None = None) -> None:
        self._whole_forecast = whole_forecast  # S of all the call's windows, which a selection of them reads

    def __reduce__(self) -> tuple[Any, ...]:
        return Windowing, ()

    def for_part(self, forecast: Callable[[], Floats]) -> "Windowing":
        return Windowing(forecast)

    def for_refit(self) -> "Windowing":
        return Windowing()

    def require_independent(self, what: str) -> None:
        self.require_disjoint(what)

    def require_disjoint(self, what: str) -> None:
        raise ValueError(f"{what} does not apply to windows, which overlap; fit the rows of one window with ols")

    def residuals(self, index: FitIndex, line: Line, *, fitted: bool) -> Floats:
        """Of each row under the window that ends at it."""
        windows = _unchanged_windows(index, "fitted" if fitted else "resid")
        chosen, responses = index.factors("a result by row")
        rows = windows.plain._replace(groups=windows.own_rows())
        if not index.is_whole:
            rows = take_batch(windows.plain, responses)._replace(groups=windows.own_rows().take(chosen.ravel()))
        result, view = index.like_y(rows)
        core.residuals(rows, line.fitted_model()._replace(verify=False), fitted=fitted, out=view, threads=line.threads)
        if fitted:
            rows.add_offset(view)
        return result if index.is_whole else np.asarray(np.moveaxis(view, -1, 0)[chosen])

    def scores(self, index: FitIndex, solution: Solution, *, verify: bool) -> tuple[Rows, FittedModel]:
        if verify:
            _unchanged_windows(index, "a robust covariance")
        return super().scores(index, solution, verify=False)

    def forecast(self, index: FitIndex, line: Line) -> Floats:
        index.problem.require_rows("forecast")
        if not index.is_whole:
            if self._whole_forecast is None:
                raise ValueError(
                    "forecast needs the windows before these too; constrain the whole fit, and then select"
                )
            return np.asarray(self._whole_forecast().reshape(-1)[index.fits])
        windows = _unchanged_windows(index, "forecast")
        rows = windows.plain._replace(y=np.broadcast_to(0.0, windows.plain.n), weights=None, gaps=windows.x_gaps)
        result, view = index.like_y(rows)
        result.fill(np.nan)
        line.predict(NewRows(rows._replace(groups=windows.next_rows()), [0.0] * index.problem.predictors, view))
        rows.add_offset(view)
        return result


def _unchanged_windows(index: FitIndex, what: str) -> Windows:
    index.problem.require_rows(what)
    windows = index.problem.windows
    assert isinstance(windows, Windows)
    windows.fingerprint.require_unchanged(what)
    return windows
