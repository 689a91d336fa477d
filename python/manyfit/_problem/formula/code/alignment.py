"""Keeps the series in code on the frame's rows."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from manyfit._problem.arrays import may_be_frame
from manyfit._problem.formula.code.column_types import as_series
from manyfit._problem.frames import wrap
from manyfit._problem.series import Column

_BY_POSITION = "align it with reindex, or add .to_numpy() to match by position"


class RowAlignment:
    """Columns are numbered from 0 in code, which is safe even where the frame's labels repeat.

    But if the code can meet a series of the caller's, they have the frame's index, so that pandas aligns the two.
    """

    def __init__(self, n: int, index: Any, *, meets_series: bool = False) -> None:
        """`index` is the frame's own, or None if its library has none."""
        self.n, self._index = n, index
        self._is_labelled = meets_series and index is not None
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
            if self._index is None or value.index.equals(self._index):
                return value if self._index is None and value.index.dtype.kind != "i" else self._in_place(value)
            self._others.append(value)
        elif may_be_frame(value) and not isinstance(value, type | pd.Series | pd.DataFrame | pd.Index):
            series = wrap(value, "a series in the formula")
            if hasattr(series, "dtype"):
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
        if self.is_other(value):
            raise ValueError(f"a series in it and the data have a different index; {_BY_POSITION}")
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
        if own.equals(labels):
            return self._in_place(value)
        if own.is_unique and labels.is_unique and own.nlevels == labels.nlevels and own.dtype.kind == labels.dtype.kind:
            places = own.get_indexer(labels)
            if (places >= 0).all():
                return self._in_place(value.iloc[places])
        if self._index is None or index.equals(self._index):
            return self._in_place(value)
        raise ValueError(f"it makes a series whose index is not that of the rows; {_BY_POSITION}")

    def as_argument(self, value: Any) -> Any:
        """For a function that may take rows or a table. The same rows in another order can only be a slip."""
        if self.is_other(value) and value.index.isin(self._index).all():
            return self.as_rows(value)
        return self.labelled(value)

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
