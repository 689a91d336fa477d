"""Residuals and fitted values, from the caller's arrays."""

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Floats
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.fit_index import Selection
from manyfit._problem.window_bounds import Windows
from manyfit._solve.solution import Solution
from manyfit._solve.windows import own_residuals


def rows_for(selection: Selection, what: str, per_row: int = 1) -> Rows:
    """The selected rows, once it is clear that `per_row` results for each will fit in memory."""
    selection.problem.require_rows(what)
    rows = selection.rows()
    require_doubles(per_row * rows.n * int(np.prod(rows.batch)), what)
    return rows


def residuals(selection: Selection, solution: Solution, *, fitted: bool) -> Floats:
    if isinstance(windows := selection.problem.windows, Windows):
        return own_residuals(selection, windows, solution, fitted=fitted)
    rows = rows_for(selection, "fitted" if fitted else "resid")
    result, view = selection.like_y(rows)
    model = solution.fitted_model()
    if selection.problem.error_cov is not None:  # the rss is of whitened rows, and no one can change this copy
        model = model._replace(residual_norm=np.full(solution.shape, np.nan))
    core.residuals(rows, model, fitted, view, solution.threads)
    return result
