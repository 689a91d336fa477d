"""Keeps the series in code on the frame's rows. Columns are numbered from 0 there, whatever the frame's index."""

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
    def __init__(self, n: int, index: Any) -> None:
        """`index` is the frame's own, or None if its library has none."""
        self.n, self._index = n, index
        self._others: list[Any] = []  # the caller's series that have as many rows, and another index

    @cached_property
    def _positions(self) -> Any:
        return pd.RangeIndex(self.n)

    def has_all_rows(self, value: Any) -> bool:
        return isinstance(value, pd.Series | np.ndarray | pd.DataFrame) and value.shape[:1] == (self.n,)

    def _is_indexed(self, value: Any) -> bool:
        return isinstance(value, pd.Series | pd.DataFrame) and len(value) == self.n

    def from_caller(self, value: Any) -> Any:
        """One with another index may be a table to look labels up in, so it is refused only when it is used as rows."""
        if isinstance(value, int | float | str):
            return value
        if self._is_indexed(value):
            if self._index is None or value.index.equals(self._index):
                return value if self._index is None and value.index.dtype.kind != "i" else self._numbered(value)
            self._others.append(value)
        elif may_be_frame(value) and not isinstance(value, type | pd.Series | pd.DataFrame | pd.Index):
            series = wrap(value, "a series in the formula")
            if hasattr(series, "dtype"):
                return as_series(Column(series, None, "a series in the formula"))
        return value

    def _numbered(self, value: Any) -> Any:
        return value.set_axis(self._positions)

    def as_rows(self, value: Any) -> Any:
        """For a value that is used row by row."""
        if not self._is_indexed(value):
            return value
        if any(value is other for other in self._others):
            raise ValueError(f"a series in it and the data have a different index; {_BY_POSITION}")
        if isinstance(value.index, pd.RangeIndex) and (value.index.start, value.index.step) == (0, 1):
            return value
        # What groupby(...).apply() and .rolling() return has the group before the row.
        places = value.index.get_level_values(-1)
        if places.dtype.kind == "i" and places.sort_values().equals(self._positions):
            return self._numbered(value.iloc[places.argsort()])
        if self._index is None or value.index.equals(self._index):
            return self._numbered(value)
        raise ValueError(f"it makes a series whose index is not that of the rows; {_BY_POSITION}")

    def as_argument(self, value: Any) -> Any:
        """For a function that may take rows or a table. The same rows in another order can only be a slip."""
        if any(value is other for other in self._others) and value.index.isin(self._index).all():
            return self.as_rows(value)
        return value

    def looked_up(self, result: Any, keys: Iterable[Any]) -> Any:
        """``table.loc[g]`` has `g` for its index, and is in the order of the rows."""
        if self._is_indexed(result) and not isinstance(result.index, pd.RangeIndex):
            for key in keys:
                if (
                    isinstance(key, pd.Series)
                    and len(key) == self.n
                    and result.index.astype(object).equals(pd.Index(key.to_numpy(object), object))
                ):
                    return self._numbered(result)
        return result

    def shares_index_with(self, values: Iterable[Any]) -> bool:
        """Whether any of them is labelled as the frame's rows are, and not as code's are."""
        if self._index is None or self._index.equals(self._positions):
            return False
        return any(self._is_indexed(own) and own.index.equals(self._index) for own in values)

    def labelled(self, value: Any) -> Any:
        """With the frame's own index."""
        is_rows = self._is_indexed(value) and value.index.equals(self._positions)
        return value.set_axis(self._index) if is_rows else value

    def from_labelled(self, result: Any) -> Any:
        """What a function made of `labelled` values."""
        if not self._is_indexed(result) or result.index.equals(self._index):
            return self._numbered(result) if self._is_indexed(result) else result
        labels = result.index.get_level_values(-1)
        if isinstance(labels, pd.RangeIndex) and labels.equals(self._positions):
            return result
        if labels.is_unique and self._index.is_unique and (places := labels.get_indexer(self._index)).min() >= 0:
            return self._numbered(result.iloc[places])
        raise ValueError(f"it makes a series whose index is not that of the rows; {_BY_POSITION}")
