"""Frames of any library, through Narwhals."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._problem.alignment import Alignment
from manyfit._problem.arrays import DEFAULT_TOLERANCE, keep_kinds, real_array, split_mask
from manyfit._problem.series import Column, tolerance_named


def wrap(value: Any, argument: str) -> Any:
    """A Narwhals frame or series, or None for anything else."""
    pandas, pyarrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if pandas is not None and isinstance(value, pandas.MultiIndex):
        value = value.to_frame(index=False)
    elif pandas is not None and isinstance(value, pandas.Index | pandas.api.extensions.ExtensionArray):
        value = pandas.Series(value, copy=False)
    elif pyarrow is not None and isinstance(value, pyarrow.Array):
        value = pyarrow.chunked_array([value])
    elif pyarrow is not None and isinstance(value, pyarrow.RecordBatch):
        value = pyarrow.Table.from_batches([value])
    try:
        wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"{argument} has two columns of one name; rename them. {error}") from None
    return wrapped if isinstance(wrapped, nw.Series | nw.DataFrame | nw.LazyFrame) else None


def column_of(series: Any, argument: str) -> Column:
    name = series.name if isinstance(series.name, str) and series.name else None
    return Column(series, name, argument if name is None else f"{argument} (column {name!r})")


def unknown_column(name: str, known: Iterable[str], argument: str) -> ValueError:
    import difflib

    by_lower_case = {column.casefold().strip(): column for column in known}
    near = [by_lower_case[match] for match in difflib.get_close_matches(name.casefold(), by_lower_case, 3, 0.5)]
    columns = list(by_lower_case.values())
    listed = ", ".join(map(repr, near or columns[:8])) + (", ..." if not near and len(columns) > 8 else "")
    hint = f"did you mean {listed}?" if near else f"its columns are {listed}" if columns else "it has none"
    return ValueError(f"{argument} has no column {name!r}; {hint}")


class Frame:
    """Named columns. A lazy frame is collected by `load`, once, so that its columns stay aligned."""

    def __init__(self, data: Any, argument: str) -> None:
        self.argument = argument
        self.frame = wrap(_from_columns(data, argument) if _is_plain_table(data) else data, argument)
        if self.frame is None or isinstance(self.frame, nw.Series):
            raise TypeError(f"{argument} must be a frame or a dict of columns; got {describe(data)}")
        lazy = isinstance(self.frame, nw.LazyFrame)
        self._labels = {str(label): label for label in (self.frame.collect_schema() if lazy else self.frame.columns)}
        self._columns: dict[str, Column] = {}

    @property
    def names(self) -> list[str]:
        return list(self._labels)

    def __contains__(self, name: str) -> bool:
        return name in self._labels

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.frame, nw.LazyFrame)

    @property
    def backend(self) -> str:
        return backend_of(self.frame)

    def require(self, name: str) -> None:
        if name not in self:
            raise unknown_column(name, self._labels, self.argument)

    def load(self, names: Iterable[str]) -> None:
        names = list(dict.fromkeys(names))
        for name in names:
            self.require(name)
        if isinstance(self.frame, nw.LazyFrame):
            self.frame = self.frame.select(names or self.names[:1]).collect()

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            self._columns[name] = Column(
                self.frame.get_column(self._labels[name]), name, f"column {name!r} of {self.argument}"
            )
        return self._columns[name]

    @property
    def tolerance(self) -> float:
        """Of the rank rule, for its coarsest column."""
        native = self.frame.to_native()
        dtypes = set(native.dtypes if hasattr(native, "dtypes") else self.frame.schema.values())
        return max([DEFAULT_TOLERANCE, *map(tolerance_named, dtypes)])

    def matrix(self) -> Array:
        """(rows, columns), with NaN for nulls; a view if the library holds it as one."""
        self.load(self.names)
        native = self.frame.to_native()
        if self.frame.implementation.is_pandas_like():
            dtypes = set(native.dtypes)
            if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in dtypes):
                return real_array(native.to_numpy(), self.argument)[0]
        elif self.frame.implementation.is_polars() and all(dtype.is_float() for dtype in set(native.dtypes)):
            return np.asarray(native.to_numpy())
        return np.array([self[name].floats() for name in self.names]).reshape(len(self.names), len(self)).T


def backend_of(wrapped: Any) -> str:
    name = str(wrapped.implementation.value)
    return name if name in ("polars", "pyarrow") else "pandas"


def _is_plain_table(data: Any) -> bool:
    return isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names is not None)


def _from_columns(data: Any, argument: str) -> Any:
    import pandas as pd

    columns, alignment = {}, Alignment()
    for name in data if isinstance(data, Mapping) else data.dtype.names:
        value, where = data[name], f"column {name!r} of {argument}"
        alignment.check(value, where)
        if isinstance(value, pd.Series):
            columns[name] = value.array
            continue
        array, mask = split_mask(keep_kinds(value), where)
        if array.ndim > 1:
            raise ValueError(f"{where} must have one axis; got shape {array.shape}")
        columns[name] = np.atleast_1d(array if mask is None else np.ma.array(array, mask=mask))
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the columns of {argument} must have one length: {lengths}")
    return pd.DataFrame(columns, index=alignment.index, copy=False)
