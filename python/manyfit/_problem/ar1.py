"""The value of ``error_cov`` that asks for AR(1) errors, and the times of their rows."""

from typing import Any

import numpy as np

from manyfit._base.options import check_choice, describe
from manyfit._base.types import Floats
from manyfit._native.rows import Rows
from manyfit._problem.problem import Problem


class AR1:
    """For `gls`: errors that correlate by ``rho**d`` when their rows are ``d`` steps apart.

    Each fit has its own ``rho``, estimated by REML as in nlme's ``gls`` with ``corAR1``.

    Parameters
    ----------
    on : whole numbers of shape (n,) or like ``y``, or the name of a column, optional
        Each row's time, ascending within a fit. By default it is the row's place in its group, so that a row that is
        missing leaves a gap. A row with no time is left out.
    df : {"satterthwaite", "residual"}
        The degrees of freedom of tests and intervals. The second is nlme's ``nobs - rank``, which takes ``rho`` for
        known, and so rejects too often in short series.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.gls(range(10), [1, 2, 4, 5, 5, 5, 6, 8, 10, 10], mf.AR1())
    >>> fit.coef.round(2).tolist(), float(fit.rho.round(2))
    ([1.13, 0.99], 0.66)
    """

    __module__ = "manyfit"

    def __init__(self, on: Any = None, df: str = "satterthwaite") -> None:
        self.on, self.df = on, check_choice("df", df, ("satterthwaite", "residual"))

    def __repr__(self) -> str:
        return f"AR1(on={describe(self.on)}, df={self.df!r})"


def with_times(problem: Problem, times: Floats) -> Rows:
    """Its rows, with those times, which are (n,) or shaped like y. A row without one is missing."""
    rows, axis = problem.rows, problem.row_axis
    like_y = (*rows.batch, rows.n) if axis is None else (*rows.batch[:axis], rows.n, *rows.batch[axis:])
    if times.shape not in ((rows.n,), like_y):
        listed = " or ".join(map(str, dict.fromkeys([(rows.n,), like_y])))
        raise ValueError(f"on must have shape {listed}, a whole number for each row; got {times.shape}")
    if times.ndim > 1 and axis is not None:
        times = np.moveaxis(times, axis, -1)
    _require_ascending(times, rows)
    absent = np.isnan(times)
    gaps = [absent if times.ndim == 1 else absent[..., None]] if absent.any() else []
    return rows._replace(times=times, gaps=[*rows.gaps, *gaps])


def _require_ascending(times: Floats, rows: Rows) -> None:
    if not times.size:
        return
    order = np.arange(rows.n) if rows.groups is None else rows.groups.places()
    first = np.zeros(rows.n, np.int64)  # the place at which each one's group starts
    if rows.groups is not None:
        first = np.repeat(np.cumsum(rows.groups.length) - rows.groups.length, rows.groups.length)
    ordered = times[..., order]
    before = np.maximum.accumulate(np.where(np.isnan(ordered), -1, np.arange(rows.n)), axis=-1)[..., :-1]
    earlier = np.take_along_axis(ordered, before, axis=-1)
    if not (wrong := (before >= first[1:]) & (ordered[..., 1:] <= earlier)).any():
        return
    at = np.unravel_index(np.argmax(wrong), wrong.shape)
    row, other, time = order[at[-1] + 1], order[before[at]], ordered[..., 1:][at]
    where = f"row {row}" + (f" of the fit at {tuple(map(int, at[:-1]))}" if times.ndim > 1 else "")
    within = "" if rows.groups is None else " within each group"
    if time == earlier[at]:
        raise ValueError(
            f"on must ascend{within}, but {where} repeats the time {time:.0f} of row {other}; give each row its own, "
            "or fit each series apart with by="
        )
    raise ValueError(
        f"on must ascend{within}, but {where} has the time {time:.0f}, before the {earlier[at]:.0f} of row {other}; "
        "sort the rows by time"
    )
