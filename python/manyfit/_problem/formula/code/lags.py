"""lag(), lead() and diff(), which stay within groups."""

from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.types import Integers
from manyfit._problem.formula.code.as_factor import AsFactor
from manyfit._problem.formula.code.operators import arithmetic
from manyfit._problem.formula.code.values import plain
from manyfit._problem.formula.factors import Groups
from manyfit._problem.grouping import group_rows
from manyfit._problem.labels.keys import Key
from manyfit._problem.series import Column


def lag(x: Any, n: Any = 1, by: Any = None, *, offset: Any = None, _groups: Groups) -> Any:
    """`offset` is Formulaic's name for `n`."""
    steps = _steps(n if offset is None else offset)
    keys = _groups() if by is None else list(map(_key, by if isinstance(by, list | tuple) else [by]))
    if not hasattr(x, "shape") or not x.shape or any(len(key.values) != len(x) for key in keys or ()):
        raise ValueError("lag(), lead() and diff() take a value for each row, and a label in by for each row")
    sources = _sources(len(x), steps, keys)
    if isinstance(x, pd.Series):
        x = plain(x).astype(np.float64) if x.dtype.kind in "iu" else x
        array = x.astype("boolean").array if x.dtype.kind == "b" else x.array
        return pd.Series(array.take(sources, allow_fill=True), x.index)
    values = np.asarray(x)
    return pd.api.extensions.take(
        values.astype(float if values.dtype.kind in "biuf" else object), sources, allow_fill=True
    )


def lead(x: Any, n: Any = 1, by: Any = None, *, _groups: Groups) -> Any:
    return lag(x, -_steps(n), by, _groups=_groups)


def diff(x: Any, n: Any = 1, by: Any = None, *, _groups: Groups) -> Any:
    return arithmetic("Sub", [x, lag(x, n, by, _groups=_groups)])


FUNCTIONS = (lag, lead, diff)


def _steps(n: Any) -> int:
    if isinstance(n, bool) or not isinstance(n, int | float | np.integer) or not float(n).is_integer():
        raise TypeError("n must be a whole number of rows; groups go in by=, as in lag(x, by=g)")
    return int(n)


def _key(labels: Any) -> Key:
    if isinstance(labels, AsFactor):
        labels = labels.data
    if not isinstance(labels, Column):
        labels = Column(pd.Series(labels), None, "by")
    return labels.key()  # type: ignore[no-any-return]


def _sources(n: int, steps: int, keys: list[Key] | None) -> Integers:
    """For each row, the one that many before it in its group, or -1."""
    steps = max(-n, min(n, steps))
    if not keys or not n:
        order, place, length = np.arange(n), np.arange(n), np.asarray(n)
    else:
        groups = group_rows(keys, 1)[0]
        order, length = groups.places(), np.repeat(groups.length, groups.length)
        place = np.arange(n) - np.repeat(np.cumsum(groups.length) - groups.length, groups.length)
    within = np.flatnonzero((place >= steps) & (place - steps < length))
    sources = np.full(n, -1)
    sources[order[within]] = order[within - steps]
    return sources
