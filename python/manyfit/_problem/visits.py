"""The times of repeated measures, which give each row its position in its cluster."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Floats, Integers
from manyfit._native.rows import Rows
from manyfit._problem.reader import Reader

_LARGEST_EXACT = 2**53  # whole numbers past this cannot be told apart as floats


def read_times(time: Any, reader: Reader, n: int) -> Floats:
    """(n,): whole numbers, or NaN where missing."""
    given = reader.side_numbers(time, "time")
    if given.values.shape != (n,):
        raise ValueError(f"time must have shape ({n},), a whole number for each row; got {given.values.shape}")
    times = np.asarray(given.values, np.float64)
    if given.mask is not None:
        times = np.where(given.mask, np.nan, times)
    if (bad := (np.abs(times - np.rint(np.clip(times, -_LARGEST_EXACT, _LARGEST_EXACT))) > 0)).any():
        raise ValueError(
            f"time must be whole numbers up to 2**53, such as the number of the visit; got {times[bad][0]:.17g}"
        )
    return times


class Visits(NamedTuple):
    times: Integers  # the distinct ones of the usable rows, ascending
    place: Integers  # (n,): each row's among them; 0 for a row that is not used

    @classmethod
    def of(cls, times: Floats, clusters: Array, rows: Rows) -> "Visits":
        """`clusters` are their codes, which are negative in the rows that no fit uses."""
        used = clusters >= 0
        distinct, found = np.unique(times[used].astype(np.int64), return_inverse=True)
        place = np.zeros(rows.n, np.int64)
        place[used] = found
        group = np.zeros(rows.n, np.int64) if rows.groups is None else rows.groups.group_of_row(rows.n)
        keys = np.stack([place, clusters, group])[:, used]
        order = np.lexsort(keys)
        if (again := np.flatnonzero(~np.diff(keys[:, order]).any(axis=0))).size:
            first, second = np.flatnonzero(used)[order[again[0] : again[0] + 2]]
            raise ValueError(
                f"rows {first} and {second} are in one cluster and have the same time, {times[first]:.0f}; give each "
                "row of a cluster its own"
            )
        return cls(distinct, place)


def time_step(times: Integers) -> int:
    """The greatest that divides every difference."""
    return int(np.gcd.reduce(np.diff(times))) or 1


def in_steps(times: Integers) -> Integers:
    """From the first."""
    return (times - times[:1]) // time_step(times)
