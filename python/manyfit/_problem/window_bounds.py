"""From a `Window` to the rows of each window."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.status import Status
from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._native.rows import Groups, Rows, Sliding
from manyfit._problem.keys import is_missing
from manyfit._problem.window import NANOSECONDS, Window, read_span

_ENDLESS = 2**64 - 1


class WindowGroups:
    """What is left of `Windows` in a result that has no rows."""

    def __init__(self, group_of_row: Integers) -> None:
        self.group_of_row = group_of_row


class Windows:
    def __init__(
        self, window: Window, rows: Rows, x_gaps: list[Array], times: "Array | None", k: int, threads: int
    ) -> None:
        """`rows` have the series as their groups, if there are several."""
        self.plain, self.x_gaps, self._threads = rows._replace(groups=None), x_gaps, threads
        self.series = rows.groups or Groups(np.zeros(1, np.int64), np.full(1, rows.n), None)
        self._full = window.size if times is None else None
        self.min_obs = window.min_obs or self._full or max(k, 1)
        self._k = k

        clock, tick = (None, None) if times is None else _read_times(times, rows.n)
        size, halflife = (_in_ticks(name, getattr(window, name), tick) for name in ("size", "halflife"))
        reach = _ENDLESS if size == math.inf else min(math.ceil(size), _ENDLESS)
        start, length, unsorted = core.window_bounds(self.series, clock, rows.n, reach, float(size), threads)
        if unsorted >= 0 and times is not None:
            raise ValueError(
                f"on must ascend{' within each group' if rows.groups else ''}, but row {unsorted} has the earlier time "
                f"{times[unsorted]}; sort the rows by time"
            )
        self._timed = times is not None
        self.bounds = Groups(start, length, self.series.order)
        self.rows = rows._replace(groups=self.bounds, sliding=Sliding(self.series, clock, float(halflife)))
        self.decays = halflife < math.inf
        self._fingerprint = core.fingerprint(self.plain, threads)

    def require_unchanged(self) -> None:
        if core.fingerprint(self.plain, self._threads) != self._fingerprint:
            raise ValueError(
                "the data have changed since the fit. Results by row read the original arrays again, so fit a copy if "
                "you will write to them"
            )

    @cached_property
    def group_of_row(self) -> Integers:
        return self.series.group_of_row(self.plain.n)

    @cached_property
    def places(self) -> Integers:
        """Of each row, in the row order of the series."""
        places = np.arange(self.plain.n)
        if self.series.order is not None:
            places[self.series.order] = places.copy()
        return places

    def last_of_ties(self) -> "Integers | None":
        """For each row, the last one of equal time, whose window it shares; None if there are no ties."""
        if not self._timed:
            return None
        last = self.bounds.start + self.bounds.length - 1
        if (last == self.places).all():
            return None
        return last if self.series.order is None else self.series.order[last]

    def own_rows(self) -> Groups:
        return Groups(self.places, np.ones(self.plain.n, np.int64), self.series.order)

    def next_rows(self) -> Groups:
        """For each window, the rows that it is the last one to end before."""
        series, end = self.series, self.bounds.start + self.bounds.length
        continues = (end == self.places + 1) & (end < (series.start + series.length)[self.group_of_row])
        first = np.where(continues, end, self.places)
        following = first if series.order is None else series.order[first]
        return Groups(first, np.where(continues, end[following] - first, 0), series.order)

    def without_warm_up(self, status: Array, nobs: Array) -> Array:
        """The statuses, less those that only show that a series has not yet filled its first window."""
        flagged = np.nonzero(status)
        rows = flagged[0]
        from_start = np.isin(self.bounds.start[rows], self.series.start)
        filling = from_start & (self.bounds.length[rows] < (self._full or math.inf))
        short = (status[flagged] == Status.TOO_FEW_ROWS) | (nobs[flagged] <= self._k)
        settled = status.copy()
        settled[flagged] *= ~(short & filling)
        return settled


def _read_times(times: Array, n: int) -> tuple[Array, int | None]:
    """As contiguous int64 or float64, and for dates and durations the nanoseconds in a tick."""
    if times.shape != (n,):
        raise ValueError(f"on must have a time for each of the {n} rows; got shape {times.shape}")
    absent = is_missing(times) | (np.isinf(times) if times.dtype.kind == "f" else False)
    if absent.any():
        raise ValueError(f"on has no finite time in row {np.argmax(absent)}; drop such rows")
    if times.dtype.kind == "O" and n and hasattr(times[0], "year"):
        import pandas as pd

        times = pd.to_datetime(times, utc=True).tz_localize(None).to_numpy()
    if times.dtype.kind in "Mm":
        unit, step = np.datetime_data(times.dtype)
        if unit not in NANOSECONDS:
            unit, step = ("D" if unit in "YM" else "ns"), 1
            times = times.astype(f"{times.dtype.kind}8[{unit}]")
        return np.require(times.astype(np.int64), None, ["C", "A"]), NANOSECONDS[unit] * step
    if times.dtype.kind not in "iuf":
        raise TypeError(f"on must hold dates or numbers; got {times.dtype}. Parse text into dates first")
    whole = times.dtype.kind == "i" or (times.dtype.kind == "u" and times.max(initial=0) < 2**63)
    return np.array(times, np.int64 if whole else np.float64), None


def _in_ticks(name: str, value: Any, tick: int | None) -> Any:
    if value is None:
        return math.inf
    length, is_duration = read_span(name, value)
    if is_duration != (tick is not None):
        wanted = "a number, since on holds numbers" if is_duration else "a duration such as '30d', since on holds dates"
        raise TypeError(f"the window's {name} must be {wanted}; got {value!r}")
    return length / (tick or 1)
