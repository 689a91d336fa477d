"""Turns rows with AR(1) errors into independent ones; see cpp/estimators/serial/ar1.hpp."""

import math
from collections.abc import Callable
from typing import Any

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats, take_fits
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, Model, SerialCorrelation
from manyfit._problem.fit_index import FitIndex
from manyfit._solve.estimate import Line
from manyfit._solve.rows import RowTransform, TestedResiduals
from manyfit._solve.solution import Solution, solve_rows
from manyfit._solve.triangles import Triangles, design_width, response_width

# The search keeps about so many square matrices, each of up to this many lanes.
_SQUARES_AT_WORK, _MOST_LANES = 20, 8


class Autoregression(RowTransform):
    """Its arrays are of all the call's fits."""

    def __init__(self, least_squares: Solution, rho: Floats, log_size: Floats) -> None:
        self._least_squares, self._rho, self._log_size = least_squares, rho, log_size

    def __reduce__(self) -> tuple[Any, ...]:
        return RowTransform, ()  # a pickle has no rows to whiten

    def _fitted_model(self, line: Line, *, with_root: bool = False) -> FittedModel:
        """Its rss is of the whitened rows, so least squares must vouch for the rows instead."""
        return line.second_pass_model(with_root=with_root)._replace(verify=False)

    def _require_unchanged(self, index: FitIndex, what: str) -> None:
        index.problem.require_rows(what)
        start = self._least_squares if index.is_whole else self._least_squares.take(index.fits)
        TestedResiduals(index.rows(), start.second_pass_model(), is_as_fitted=True).statistics(start)

    def residuals(self, index: FitIndex, line: Line, *, fitted: bool) -> Floats:
        self._require_unchanged(index, "fitted" if fitted else "resid")
        return super().residuals(index, line, fitted=fitted)

    def tested_residuals(self, index: FitIndex, solution: Solution) -> TestedResiduals:
        self._require_unchanged(index, "residual_tests()")
        rows = index.rows()
        rho, log_size = (take_fits(own, own.shape, index.fits) for own in (self._rho, self._log_size))
        return TestedResiduals(rows, self._fitted_model(solution), SerialCorrelation(rho, log_size, rows.times))

    def require_independent(self, what: str) -> None:
        raise ValueError(f"{what} needs independent rows, so it does not apply to a fit by gls")


def solve_ar1(
    rows: Rows, model: Model, with_df: bool, threads: int, progress: Callable[[float], None] | None
) -> tuple[Solution, Autoregression, dict[str, Array]]:
    """Also gives what the core found of the errors, by name."""
    p, k = model.predictors, model.predictors + model.intercept
    per_fit = design_width(p) + 2 * response_width(p) + 5 * k + with_df * k * (k + 1) // 2
    require_doubles(math.prod(rows.shape) * per_fit + _SQUARES_AT_WORK * _MOST_LANES * (p + 2) ** 2, "the fits")
    start, _ = solve_rows(rows, model, threads)
    found = core.ar1_fits(rows, start, times=rows.times, with_df=with_df, threads=threads, progress=progress)
    triangles = Triangles(found.pop("design"), found.pop("response"), found.pop("nobs"))
    estimates = {name: found.pop(name) for name in ("coef", "se", "residual_norm", "rank", "status", "refined")}
    transform = Autoregression(start, found["rho"], found.pop("log_size"))
    return Solution(triangles, model, threads, **estimates), transform, found
