"""Keeps the series in code on the frame's rows."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from manyfit._problem.arrays import may_be_frame, unwrapped
from manyfit._problem.formula.code.column_types import as_series
from manyfit._problem.frames import is_series, native_of
from manyfit._problem.lazy import is_lazy
from manyfit._problem.series import Column

_ADVICE = "if its labels are the frame's, add .reindex(x.index); if it is in the order of the rows, add .to_numpy()"


class RowAlignment:
    """Columns are numbered from 0 in code, which is safe even where the frame's labels repeat.

    But if the code can meet a series with some of those labels, they have the frame's index, for pandas to align.
    """

    def __init__(self, n: int, index: Any, series: Iterable[Any] = ()) -> None:
        """`index` is the frame's own, or None if its library has none. `series` are those that the code can reach."""
        self.n, self._index = n, index
        self._is_labelled = index is not None and any(_overlap(index, own.index) for own in series)
        self._others: list[Any] = []  # series that have as many rows, and are not known to be these

    @cached_property
    def _positions(self) -> Any:
        return pd.RangeIndex(self.n)

    @property
    def _labels(self) -> Any:
        return self._index if self._is_labelled else self._positions

    def has_all_rows(self, value: Any) -> bool:
        return isinstance(value, pd.Series | np.ndarray | pd.DataFrame) and value.shape[:1] == (self.n,)

    def _is_indexed(self, value: Any) -> bool:
        return isinstance(value, pd.Series | pd.DataFrame) and len(value) == self.n

    def is_other(self, value: Any) -> bool:
        return any(value is other for other in self._others)

    def from_caller(self, value: Any) -> Any:
        """One with another index may be a table to look labels up in, so it is refused only when it is used as rows."""
        if isinstance(value, int | float | str):
            return value
        if self._is_indexed(value):
            if value.index.equals(self._positions if self._index is None else self._index):
                return self._in_place(value)
            self._others.append(value)
        elif may_be_frame(value) and not isinstance(value, type | pd.Series | pd.DataFrame | pd.Index):
            series = native_of(value, "a series in the formula")
            if isinstance(series, pd.Series | pd.DataFrame) and hasattr(unwrapped(value), "iloc"):
                return self.from_caller(series)
            if series is not None and not is_lazy(series) and is_series(series):
                return as_series(Column(series, None, "a series in the formula"))
        return value

    def _in_place(self, value: Any) -> Any:
        return value.set_axis(self._labels)

    def labelled(self, value: Any) -> Any:
        """Columns, and the series that built-in functions make, start out numbered."""
        if not self._is_labelled:
            return value
        if type(value) in (list, tuple) and any(map(self._is_indexed, value)):
            return type(value)(map(self.labelled, value))
        is_numbered = self._is_indexed(value) and not self.is_other(value) and value.index.equals(self._positions)
        return self._in_place(value) if is_numbered else value

    def in_any_order(self, value: Any) -> Any:
        """For a value that must be of these rows, but may have been sorted or reversed on purpose."""
        if self.is_other(value) and self._index is None:  # the frame has no labels to contradict
            return self._in_place(value)
        if self.is_other(value):
            raise _different_index()
        return self.labelled(value)

    def as_rows(self, value: Any) -> Any:
        """For a value that is used row by row."""
        if not self._is_indexed(value):
            return value
        value = self.in_any_order(value)
        index, labels = value.index, self._labels
        if index is labels or index.equals(labels):
            return value
        # What groupby(...).apply() and .rolling() return has the group before the row.
        own = index.droplevel(list(range(max(index.nlevels - labels.nlevels, 0))))
        if not labels.is_unique:
            raise ValueError(
                "it reorders the rows, and the frame's labels repeat, so they cannot be put back; give the frame "
                "distinct labels, as reset_index() does"
            )
        if own.is_unique and _holds_all(own, labels):
            return self._in_place(value.iloc[own.get_indexer(labels)])
        if self._index is None or index.equals(self._index):
            return self._in_place(value)
        raise ValueError(f"it makes a series whose index is not that of the rows; {_ADVICE}")

    def as_argument(self, value: Any) -> Any:
        """For a function that may take rows or a table. The same rows in another order can only be a slip."""
        if not self.is_other(value):
            return self.labelled(value)
        if _holds_all(self._positions if self._index is None else self._index, value.index):
            raise _different_index()
        return value

    def require_labels(self) -> None:
        if not self._is_labelled:
            raise ValueError("columns in code are numbered from 0; give the index level's name, as in x.groupby(firm)")

    def returned(self, result: Any, keys: Iterable[Any]) -> Any:
        """What a subscript gave, or a function that is not ours, from those arguments."""
        if not self._is_indexed(result):
            return result
        if not result.index.equals(self._labels) and any(self._is_looked_up(result, key) for key in keys):
            return self._in_place(result)
        if self._is_labelled and self._is_shuffled and result.index.equals(self._positions):
            self._others.append(result)  # it may be numbered afresh, or sorted by its labels
        return result

    def _is_looked_up(self, result: Any, key: Any) -> bool:
        """``table.loc[g]`` has `g` for its index, and is in the order of the rows."""
        if not isinstance(key, pd.Series) or len(key) != self.n or result.index.nlevels > 1:
            return False
        return bool(result.index.astype(object).equals(pd.Index(key.to_numpy(object), object)))

    @cached_property
    def _is_shuffled(self) -> bool:
        """Whether the frame's labels are the numbers from 0 in another order."""
        index = self._index
        return index.dtype.kind in "iu" and not index.equals(self._positions) and self._positions.isin(index).all()


def _different_index() -> ValueError:
    return ValueError(f"a series in it and the data have a different index; {_ADVICE}")


def _holds_all(index: Any, labels: Any) -> bool:
    return index.nlevels == labels.nlevels and _overlap(index, labels) and bool(labels.isin(index).all())


def _overlap(index: Any, other: Any) -> bool:
    """Whether they have a label in common, or one has some of a level of the other."""
    if index is other:
        return True
    if index.nlevels != other.nlevels:
        levels = [[own.get_level_values(at) for at in range(own.nlevels)] for own in (index, other)]
        return any(_overlap(a, b) for a in levels[0] for b in levels[1] if a.name is not None and a.name == b.name)
    try:
        return bool(index.isin(other).any())
    except TypeError:  # their types cannot even be compared
        return False
