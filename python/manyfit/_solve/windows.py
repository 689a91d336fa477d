"""Results by row for windows, where each row has a fit of its own."""

import numpy as np

from manyfit._base.types import Floats
from manyfit._native import core
from manyfit._problem.fit_index import Selection, take_batch
from manyfit._problem.window_bounds import Windows
from manyfit._solve.solution import Solution


def own_residuals(selection: Selection, windows: Windows, solution: Solution, *, fitted: bool) -> Floats:
    windows.require_unchanged()
    chosen, responses = selection.factors("a result by row")
    own = windows.own_rows() if selection.is_whole else windows.own_rows().take(chosen.ravel())
    rows = (windows.plain if selection.is_whole else take_batch(windows.plain, responses))._replace(groups=own)
    result, view = selection.like_y(rows)
    core.residuals(rows, solution.fitted_model()._replace(nobs=None), fitted, view, solution.threads)
    return result if selection.is_whole else np.asarray(np.moveaxis(view, -1, 0)[chosen])


def forecasts(selection: Selection, windows: Windows, solution: Solution) -> Floats:
    """For all of a call's windows."""
    windows.require_unchanged()
    rows = windows.plain._replace(y=np.broadcast_to(0.0, windows.plain.n), weights=None, gaps=windows.x_gaps)
    result, view = selection.like_y(rows)
    result.fill(np.nan)
    null, slack = solution.null if solution.deficient.any() else (None, None)
    model = solution.fitted_model(with_root=null is not None)
    rows = rows._replace(groups=windows.next_rows())
    core.predict(rows, model, null, slack, solution.model.tolerance, None, view, None, solution.threads)
    return result
