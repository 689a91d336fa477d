"""From a `Window` to the rows of each window."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._native.rows import Groups, Rows, Sliding
from manyfit._problem.fingerprint import Fingerprint
from manyfit._problem.labels.labels import Labels, is_missing
from manyfit._problem.labels.times import has_calendar
from manyfit._problem.window import NANOSECONDS, Window, read_span

_ENDLESS = 2**64 - 1


class Times(NamedTuple):
    """A window's ``on``."""

    labels: Labels  # of each row
    name: str

    @property
    def values(self) -> Array:
        return self.labels.values


class WindowGroups(NamedTuple):
    """What is left of `Windows` in a result that has no rows."""

    group_of_row: Integers
    times: Times | None


class Windows:
    def __init__(
        self, window: Window, rows: Rows, x_gaps: list[Array], times: Times | None, k: int, threads: int
    ) -> None:
        """`rows` have the series as their groups, if there are several."""
        self.plain, self.x_gaps = rows._replace(groups=None), x_gaps
        self.series = rows.groups or Groups(np.zeros(1, np.int64), np.full(1, rows.n), None)
        self.min_obs = window.min_obs or (window.size if times is None else None) or max(k, 1)
        self._k, self._threads = k, threads

        self.times = None if times is None else _own_times(times, rows.n)
        clock, tick = (None, None) if self.times is None else _clock(self.times.values)
        size, halflife = (_in_ticks(name, getattr(window, name), tick) for name in ("size", "halflife"))
        ticks = _ENDLESS if size == math.inf else min(math.ceil(size), _ENDLESS)
        found = core.window_bounds(self.series, times=clock, n=rows.n, ticks=ticks, real=float(size), threads=threads)
        if (unsorted := found["unsorted"]) is not None and times is not None:
            raise ValueError(
                f"on must ascend{' within each group' if rows.groups else ''}, but row {unsorted} has the earlier time "
                f"{times.labels.given[unsorted]}; sort the rows by time"
            )
        self.bounds = Groups(found["start"], found["length"], self.series.order)
        self.rows = rows._replace(
            groups=self.bounds, sliding=Sliding(self.series, clock, float(size), ticks, float(halflife))
        )
        self.decays = halflife < math.inf
        self._have_ties = found["have_ties"]

    def take_fingerprint(self) -> None:
        """For a result that may read the rows again."""
        self.fingerprint = Fingerprint(self.plain, self._threads)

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
        if not self._have_ties:
            return None
        last = self.bounds.start + self.bounds.length - 1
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
        """The statuses, less those that only show that a series has not yet filled its first window.

        If that leaves no flag, they are empty.
        """

        def clear(cleared: "Array | None") -> int:
            least = min(self.min_obs, self.plain.n + 1)
            return core.clear_warm_up(
                self.rows, status, nobs, min_obs=least, k=self._k, cleared=cleared, threads=self._threads
            )

        if clear(None) == np.count_nonzero(status):
            return np.zeros(0, status.dtype)
        settled = status.astype(np.uint16, order="C")
        clear(settled)
        return settled


def _own_times(given: Times, n: int) -> Times:
    """A checked copy, as numbers, as date objects, or as dates or durations in a unit of fixed length."""
    times = given.values
    if times.shape != (n,):
        raise ValueError(f"on must have a time for each of the {n} rows; got shape {times.shape}")
    absent = ~np.isfinite(times) if times.dtype.kind == "f" else is_missing(times)
    if absent.any():
        raise ValueError(f"on has no finite time in row {np.argmax(absent)}; drop such rows")
    if times.dtype.kind == "O" and n and hasattr(times[0], "to_timestamp"):
        raise TypeError("on must hold dates or numbers, and holds periods; convert them with .dt.to_timestamp()")
    if times.dtype.kind == "O" and n and hasattr(times[0], "year"):
        return Times(Labels(times.copy(), given.labels.type), given.name)
    if times.dtype.kind not in "Mmiuf":
        raise TypeError(f"on must hold dates or numbers; got {times.dtype}. Parse text into dates first")
    dtype = times.dtype.newbyteorder("=")
    if dtype.kind in "Mm" and (unit := np.datetime_data(dtype)[0]) not in NANOSECONDS:
        dtype = np.dtype(f"{dtype.kind}8[{'D' if unit in 'YM' else 'ns'}]")
    return Times(Labels(np.array(times, dtype), given.labels.type), given.name)


def _clock(times: Array) -> tuple[Array, int | None]:
    """As int64 or float64, and for dates and durations the nanoseconds in a tick."""
    if has_calendar(times):
        return ((times - times[0]).astype("m8[us]")).view(np.int64), NANOSECONDS["us"]
    if times.dtype.kind == "O":
        import pandas as pd

        times = pd.to_datetime(times, utc=True).tz_localize(None).to_numpy()
    if times.dtype.kind in "Mm":
        unit, step = np.datetime_data(times.dtype)
        return times.view(np.int64), NANOSECONDS[unit] * step
    whole = times.dtype.kind == "i" or (times.dtype.kind == "u" and times.max(initial=0) < 2**63)
    return np.asarray(times, np.int64 if whole else np.float64), None


def _in_ticks(name: str, value: Any, tick: int | None) -> Any:
    if value is None:
        return math.inf
    length, is_duration = read_span(name, value)
    if is_duration != (tick is not None):
        wanted = "a number, since on holds numbers" if is_duration else "a duration such as '30d', since on holds dates"
        raise TypeError(f"the window's {name} must be {wanted}; got {value!r}")
    return length / (tick or 1)
