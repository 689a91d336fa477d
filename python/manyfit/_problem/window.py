"""The value of ``window=``."""

import datetime
import math
import re
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import check_integer, describe

if TYPE_CHECKING:
    from fractions import Fraction

# In nanoseconds, by NumPy's names for them.
NANOSECONDS = {"W": 604_800 * 10**9, "D": 86_400 * 10**9, "h": 3600 * 10**9, "m": 60 * 10**9}
NANOSECONDS |= {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_SPELLINGS = {"w": "W", "d": "D", "min": "m", "H": "h"}
_PART = re.compile(r"\s*([0-9]{1,18}(?:\.[0-9]{1,18})?)\s*(min|ms|us|ns|[wWdDhHms])\s*")


class Window:
    """A window that ends at each row, within its group if there are groups.

    Parameters
    ----------
    size : int or duration, optional
        Rows, missing ones included; ``None`` expands from the start. With ``on`` it is a duration, such as ``"30d"``,
        ``"1h30m"``, a ``timedelta``, or a number for numeric times, and the window is ``(t - size, t]``.
    on : times of shape (n,), or with a formula the name of a column, optional
        Ascending within each group. Rows of equal time share a window.
    min_obs : int, optional
        The fewest usable rows that give estimates. By default ``size`` for a window of rows, else the number of
        coefficients.
    halflife : float or duration, optional
        Multiplies a row's weight by ``0.5 ** (age / halflife)``. Standard errors allow for this not being precision.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], window=mf.Window(3, min_obs=2))
    >>> fit.coef[:, 1].round(6).tolist()
    [nan, 1.0, 1.5, 0.5, 1.5]
    """

    def __init__(self, size: Any = None, *, on: Any = None, min_obs: int | None = None, halflife: Any = None) -> None:
        self.size, self.on, self.halflife = size, on, halflife
        self.min_obs = None if min_obs is None else check_integer("min_obs", min_obs, 1)
        for name, value in (("size", size), ("halflife", halflife)):
            if value is not None and read_span(name, value)[1] and on is None:
                raise ValueError(
                    f"{name}={describe(value)} is a duration, which needs the times: Window(..., on=times)"
                )
        if on is None and size is not None:
            check_integer("size", size, 1)
            if self.min_obs is not None and self.min_obs > size:
                raise ValueError(f"min_obs must be at most the window's size, {size}; got {min_obs}")

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in ("size", "on", "min_obs", "halflife")}
        return f"Window({', '.join(f'{name}={describe(value)}' for name, value in given.items() if value is not None)})"


def with_min_obs(window: Any, min_obs: int) -> Window:
    """For ``min_obs=`` beside ``window=``."""
    if not isinstance(window, Window):
        return Window(window, min_obs=min_obs)
    if window.min_obs not in (None, min_obs):
        raise ValueError(f"min_obs is {min_obs}, but the Window has min_obs={window.min_obs}; give it once")
    return Window(window.size, on=window.on, min_obs=min_obs, halflife=window.halflife)


def read_span(name: str, value: Any) -> "tuple[Fraction, bool]":
    """A positive length, and whether it is a duration, in which case it is in nanoseconds."""
    from fractions import Fraction

    value = value.to_timedelta64() if hasattr(value, "to_timedelta64") else value
    length, is_duration = Fraction(0), True
    if isinstance(value, datetime.timedelta):
        length = Fraction(value // datetime.timedelta(microseconds=1) * 1000)
    elif isinstance(value, np.timedelta64):
        unit, step = np.datetime_data(value.dtype)
        length = Fraction(int(value.astype(np.int64)) * step * NANOSECONDS.get(unit, 0))
    elif isinstance(value, str):
        if not _PART.sub("", value):
            length += sum(
                Fraction(number) * NANOSECONDS[_SPELLINGS.get(unit, unit)] for number, unit in _PART.findall(value)
            )
    elif isinstance(value, Real) and not isinstance(value, bool) and _is_finite(value):
        length, is_duration = Fraction(int(value) if isinstance(value, Integral) else float(value)), False
    if length <= 0:
        raise ValueError(
            f"the window's {name} must be a positive number, or a duration such as '30d' in w, d, h, m, s, ms, us or "
            f"ns (months and years have no fixed length); got {describe(value)}"
        )
    return length, is_duration


def _is_finite(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # an integer beyond the largest float
        return False
