"""The times of repeated measures, which give each row its position in its cluster."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Floats, Integers
from manyfit._native.rows import Rows
from manyfit._problem.reader import Reader

_LARGEST_EXACT = 2**53  # whole numbers past this cannot be told apart as floats


def read_times(time: Any, reader: Reader, argument: str) -> Floats:
    """Whole numbers, or NaN where missing, in an array of their own."""
    try:
        given = reader.side_numbers(time, argument)
    except TypeError as error:
        if "dates" not in str(error) and "datetime" not in str(error):
            raise
        raise TypeError(
            f"{argument} must be whole numbers, and holds dates; count them in the step that you mean, as in "
            "12 * t.dt.year + t.dt.month"
        ) from None
    stored = np.asarray(given.values)
    times = np.array(stored, np.float64) if given.mask is None else np.where(given.mask, np.nan, stored.astype(float))
    if (bad := (np.abs(times - np.rint(np.clip(times, -_LARGEST_EXACT, _LARGEST_EXACT))) > 0)).any():
        raise ValueError(
            f"{argument} must be whole numbers up to 2**53, such as the number of the visit or the month; got "
            f"{times[bad][0]:.17g}"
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
