"""The values that a penalised estimator tries, and the call that tries them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_flag, describe
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Array, Floats
from manyfit._problem.arrays import float_array
from manyfit._problem.problem import Problem

_CHOICES = {"loo": 1, "gcv": 2, "cv": 3, "aic": 4, "bic": 5}  # as the core's Choice


class Tuning(NamedTuple):
    """The core reads this by position; see cpp/estimators/penalized/penalized.hpp."""

    intercept: bool
    standardize: bool
    choice: int  # 0 for one value
    values: list[float]
    places: list[int]


def read_alphas(alpha: Any) -> Floats:
    if alpha is None or isinstance(alpha, bool | str):
        raise TypeError(f"alpha must be a number or a sequence of them; got {describe(alpha)}")
    values = float_array(alpha, "alpha")
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"alpha must be a number or a sequence of at least one; got shape {values.shape}")
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise ValueError(f"alpha must be finite and not negative; got {values[bad].flat[0]}")
    return values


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
    choice = _CHOICES[check_choice("choose", choose, choices)]
    places = np.argsort(values.ravel() if ascending else -values.ravel(), kind="stable")
    flag = check_flag("standardize", standardize)
    return Tuning(
        problem.intercept, flag, choice if values.ndim else 0, values.ravel()[places].tolist(), places.tolist()
    )


def require_work_space(problem: Problem, results_per_fit: int, copies: int) -> None:
    """The solvers hold a few `copies` of the triangle, or of the rows if those are fewer."""
    size = len(problem.tolerance) + 2
    fits = math.prod(problem.rows.shape)
    require_doubles(fits * results_per_fit + copies * size * min(size, problem.rows.n + 8), "the fits")


def fit_path(
    call: Callable[..., dict[str, Array]],
    problem: Problem,
    tuning: Tuning,
    progress: Any,
    *arguments: Any,
    copies: int = 8,
    extra: int = 0,
) -> dict[str, Array]:
    require_work_space(problem, (len(tuning.values) + 2) * (len(problem.tolerance) + 3) + extra, copies)
    arrays = with_progress(progress, call, problem.rows, tuning, *arguments)
    warn_about(arrays["status"])
    return arrays
