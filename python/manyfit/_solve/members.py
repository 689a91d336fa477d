"""Fits that compute a few members in the call, and keep no triangles."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from manyfit._base.memory import require_doubles
from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import Model

BY_TERM = ("coef", "se", "t", "p", "log10p")
BY_FIT = ("sigma", "rss", "r2", "adj_r2", "f", "f_p")
BY_ROW = ("resid", "forecast")  # of windows, where each row has a fit
ALWAYS = ("nobs", "status")


def read_members(only: Any, *, has_windows: bool) -> list[str]:
    """The members that ``only=`` names, less those that always come."""
    offered = (*BY_TERM, *BY_FIT, *BY_ROW)
    if not isinstance(only, Iterable) or isinstance(only, bytes):
        raise TypeError(f"only must be the name of a member, or several, as in ('coef', 'se'); got {describe(only)}")
    names = [only] if isinstance(only, str) else list(only)
    for name in names:
        if not isinstance(name, str) or name not in (*offered, *ALWAYS):
            raise ValueError(
                f"each name in only must be one of {', '.join(offered)}; got {describe(name)}. For any other member, "
                "leave only out"
            )
        if name in BY_ROW and not has_windows:
            raise ValueError(f"only can have {name!r} only with window=; leave only out, and read fit.{name}")
    return [name for name in offered if name in names]


def solve_members(
    rows: Rows, model: Model, wanted: list[str], threads: int, progress: Callable[[float], None] | None
) -> tuple[dict[str, Array], int]:
    """Under classical errors, and none by row. Also returns the union of the fits' statuses."""
    k = model.predictors + model.intercept
    per_fit = len(ALWAYS) + sum(k if name in BY_TERM else 1 for name in wanted)
    require_doubles(math.prod(rows.shape) * per_fit + 6 * (k + 2) ** 2, "the fits")
    members = core.least_squares_members(rows, model, threads, progress, wanted=wanted)
    return members, members.pop("flags")
