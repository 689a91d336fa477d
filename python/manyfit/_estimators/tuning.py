"""The values that a penalised estimator tries, and the call that tries them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_flag, check_integer, describe
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Array, Floats
from manyfit._native import core
from manyfit._native.structures import Tuning
from manyfit._problem.arrays import float_array
from manyfit._problem.cubes.kinds import is_data_array
from manyfit._problem.problem import Problem

# The scores that the lasso and the bridge can be tuned by.
SPARSE_CHOICES = ("cv", "aic", "bic")
_LANES = 8  # the most fits that the core takes side by side
_MOST_PREDICTORS_IN_LANES = 39


def read_alphas(alpha: Any) -> Floats:
    if alpha is None or isinstance(alpha, bool | str):
        raise TypeError(f"alpha must be a number or a sequence of them; got {describe(alpha)}")
    values = float_array(alpha, "alpha")
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"alpha must be a number or a sequence of at least one; got shape {values.shape}")
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise ValueError(f"alpha must be finite and not negative; got {values[bad].flat[0]}")
    return values


def require_one_grid(alpha: Any, problem: Problem) -> None:
    """One that lies along the fits looks like a penalty for each."""
    batch = problem.dimensions and problem.dimensions.batch
    if is_data_array(alpha) and batch and (shared := [dim for dim in alpha.dims if dim in batch.dims]):
        raise ValueError(
            f"alpha is a grid from which every fit chooses, so it cannot vary along {shared[0]!r}; for such a grid "
            "pass alpha.values"
        )


def tune(
    problem: Problem,
    values: Floats,
    standardize: Any,
    choose: Any,
    choices: tuple[str, ...],
    *,
    ascending: bool = False,
) -> Tuning:
    """The core takes the values from the simplest model on, and keeps the first of equals."""
    choice = core.Choice[check_choice("choose", choose, choices)]
    places = np.argsort(values.ravel() if ascending else -values.ravel(), kind="stable")
    flag = check_flag("standardize", standardize)
    return Tuning(
        problem.intercept,
        flag,
        problem.rank_tolerance,
        choice if values.ndim else core.Choice.none,
        values.ravel()[places].tolist(),
        places.tolist(),
    )


def require_work_space(problem: Problem, results_per_fit: int, copies: int) -> None:
    """The solvers hold a few `copies` of the triangle, or of the rows if those are fewer."""
    size = problem.predictors + 2
    fits = math.prod(problem.rows.shape)
    require_doubles(fits * results_per_fit + copies * size * min(size, problem.rows.n + 8), "the fits")


def fit_path(
    call: Callable[..., dict[str, Array]],
    problem: Problem,
    tuning: Tuning,
    progress: Any,
    *,
    copies: int = 8,
    extra: int = 0,
    **options: Any,
) -> dict[str, Array]:
    require_work_space(problem, (len(tuning.values) + 2) * (problem.predictors + 3) + extra, copies)
    arrays = with_progress(progress, call, problem.rows, tuning, **options)
    warn_about(arrays["status"])
    return arrays


def fit_sparse_path(problem: Problem, tuning: Tuning, folds: Any, progress: Any, **options: Any) -> dict[str, Array]:
    groups, p = problem.rows.groups, problem.predictors
    longest = problem.rows.n if groups is None else int(groups.length.max(initial=0))
    folds = min(check_integer("folds", folds, 2), max(longest, 2))  # those past the number of rows would be empty
    # Each fold has a triangle, in each lane, unless the fit is wide.
    copies = 12 if problem.rows.n <= p else 8 + 3 * folds * (_LANES if p <= _MOST_PREDICTORS_IN_LANES else 1)
    return fit_path(core.sparse_fits, problem, tuning, progress, copies=copies, folds=folds, **options)


def require_shared_svd(problem: Problem, values: int) -> None:
    """Many responses share an SVD of the design's rows."""
    rows = problem.rows
    if problem.row_axis is not None and rows.groups is None and math.prod(rows.batch) >= _LANES:
        require_doubles(rows.n * (8 * (problem.predictors + 8) + values), "the SVD of the design")
