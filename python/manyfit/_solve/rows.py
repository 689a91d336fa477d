"""Row transforms: what was done to a problem's rows before the solver, which results by row must allow for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, SerialCorrelation
from manyfit._problem.fit_index import FitIndex
from manyfit._solve.estimate import Line
from manyfit._solve.solution import Solution, solve_rows
from manyfit._solve.triangles import Triangles


def rows_for(index: FitIndex, what: str, per_row: int = 1) -> Rows:
    """The selected rows, once it is clear that `per_row` results for each will fit in memory."""
    index.problem.require_rows(what)
    rows = index.rows()
    require_doubles(per_row * rows.n * math.prod(rows.batch), what)
    return rows


class TestedResiduals(NamedTuple):
    """Rows, and a model of them, whose weighted residuals are independent once any `correlation` is taken out."""

    rows: Rows
    model: FittedModel
    correlation: SerialCorrelation | None = None
    is_as_fitted: bool = False  # whether the solution's triangles are of these rows, with equal weights

    def statistics(self, solution: Solution) -> dict[str, Array]:
        """Those of cpp/rows/residual_tests.hpp."""
        solver = solution.model._replace(intercept=True, method=core.Method.qr)
        design = solution.triangles if self.is_as_fitted else self._unweighted(solution)
        return core.residual_tests(
            self.rows, self.model, design=design, solver=solver, correlation=self.correlation, threads=solution.threads
        )

    def _unweighted(self, solution: Solution) -> Triangles:
        weights = self.rows.weights
        rows = self.rows._replace(weights=None if weights is None else np.greater(weights, 0))
        if (unchosen := solution.fixed.unchosen) is None:
            return solve_rows(rows, solution.model._replace(method=core.Method.qr), solution.threads)[0].triangles
        triangles = Triangles.of(rows, solution.threads)
        triangles.clear_columns(unchosen.reshape(*rows.shape, solution.k)[..., int(solution.intercept) :])
        return triangles


class RowTransform:
    """This one leaves the rows as they are: independent, and each in one fit of each response."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # as its problem does

    def residuals(self, index: FitIndex, line: Line, *, fitted: bool) -> Floats:
        """Or the fitted values. Shaped like y."""
        rows = rows_for(index, "fitted" if fitted else "resid")
        result, view = index.like_y(rows)
        core.residuals(rows, self._fitted_model(line), fitted=fitted, out=view, threads=line.threads)
        if fitted:
            rows.add_offset(view)
        return result

    def _fitted_model(self, line: Line, *, with_root: bool = False) -> FittedModel:
        return line.second_pass_model(with_root=with_root)

    def scores(self, index: FitIndex, solution: Solution, *, verify: bool) -> tuple[Rows, FittedModel]:
        """Rows, and a model of them, whose scores make a sandwich covariance.

        Once the call has returned, the caller may have written to the rows: `verify` asks for a check of that.
        """
        index.problem.require_rows("a robust covariance")
        model = self._fitted_model(solution, with_root=True)
        return index.rows(), model._replace(verify=verify and model.verify)

    def tested_residuals(self, index: FitIndex, solution: Solution) -> TestedResiduals:
        self.require_disjoint("residual_tests()")
        index.problem.require_rows("residual_tests()")
        rows = index.rows()
        return TestedResiduals(rows, self._fitted_model(solution), is_as_fitted=rows.weights is None)

    def require_independent(self, what: str) -> None:
        """For what leaves one row out of a fit, or regresses its columns again."""

    def require_disjoint(self, what: str) -> None:
        """For what needs all the residuals of one fit."""

    def forecast(self, index: FitIndex, line: Line) -> Floats:
        raise ValueError("forecast needs a fit with window=; use predict for new rows")

    def for_part(self, forecast: Callable[[], Floats]) -> Self:
        """For a selection of the fits, all of which have that forecast."""
        return self

    def for_refit(self) -> Self:
        """For other coefficients on the same rows."""
        return self


UNTRANSFORMED = RowTransform()
