"""Frames of any library, through Narwhals."""

import sys
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._problem.alignment import Alignment
from manyfit._problem.arrays import DEFAULT_TOLERANCE, keep_kinds, real_array, split_mask
from manyfit._problem.series import Column, take_rows, tolerance_named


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
    """Named columns, and the levels of a pandas index that no column hides.

    A lazy frame is collected once, so that its columns stay aligned: on first use, with those wanted by then.
    """

    def __init__(self, data: Any, argument: str) -> None:
        self.argument = argument
        data = _from_columns(data, argument) if _is_plain_table(data) else data
        # A pandas frame is wrapped for Narwhals only if need be, since that costs more than a small fit.
        is_pandas = type(data) is getattr(sys.modules.get("pandas"), "DataFrame", None) and data.columns.is_unique
        self._wrapped = None if is_pandas else wrap(data, argument)
        if not is_pandas and not isinstance(self._wrapped, nw.DataFrame | nw.LazyFrame):
            raise TypeError(f"{argument} must be a frame or a dict of columns; got {describe(data)}")
        self.native = data if is_pandas else self.frame.to_native()
        self.backend = "pandas" if is_pandas else backend_of(self.frame)
        self.index: Any = self.native.index if is_pandas or self.frame.implementation.is_pandas_like() else None
        self._is_pandas = is_pandas
        labels = (
            data.columns.tolist()
            if is_pandas
            else list(self.frame.collect_schema() if self.is_lazy else self.frame.columns)
        )
        self.labels = labels  # of the columns, in their own types
        self._places = {str(label): place for place, label in enumerate(labels)}
        self._ambiguous = {str(label) for place, label in enumerate(labels) if self._places[str(label)] != place}
        self._columns: dict[str, Column] = {}
        self._wanted: dict[str, None] = {}

    @property
    def names(self) -> list[str]:
        """Of the columns alone."""
        return list(self._places)

    @property
    def label_names(self) -> list[str]:
        """Of the columns and index levels that could label the rows."""
        schema = self.frame.collect_schema()
        columns = [str(label) for label, dtype in schema.items() if not dtype.is_nested()]
        return [name for name in dict.fromkeys([*columns, *self.index_levels]) if name not in self._ambiguous]

    @property
    def frame(self) -> Any:
        """Of Narwhals."""
        if self._wrapped is None:
            self._wrapped = wrap(self.native, self.argument)
        return self._wrapped

    @cached_property
    def index_levels(self) -> dict[str, int]:
        names = [] if self.index is None else list(self.index.names)
        return {str(name): at for at, name in enumerate(names) if name is not None and names.count(name) == 1}

    def has_column(self, name: str) -> bool:
        return name in self._places

    def __contains__(self, name: str) -> bool:
        return name in self._places or name in self.index_levels

    def __len__(self) -> int:
        return len(self.native if self._is_pandas else self._collected())

    @property
    def is_lazy(self) -> bool:
        return isinstance(self._wrapped, nw.LazyFrame)

    def may_be_boolean(self, name: str) -> bool:
        """It does not collect a lazy frame."""
        if self.is_lazy:
            return bool(self.frame.collect_schema()[name] == nw.Boolean)
        return self[name].kind in ("boolean", "object")

    def require(self, name: str) -> None:
        if name not in self:
            raise unknown_column(name, [*self._places, *self.index_levels], self.argument)
        if name in self._ambiguous:
            raise ValueError(f"{self.argument} has two columns whose names both read {name}; rename one")

    def want(self, names: Iterable[str]) -> None:
        for name in names:
            self.require(name)
            self._wanted[name] = None

    def _collected(self) -> Any:
        if self.is_lazy:
            names = list(self._wanted) or self.names[:1]
            if self.frame.implementation.is_polars():  # which would read a name such as ^a$ or * as a pattern
                self._wrapped = self.frame.select(nw.nth([self._places[name] for name in names])).collect()
            else:
                self._wrapped = self.frame.select(names).collect()
        return self.frame

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            self._columns[name] = self._read(name, f"column {name!r} of {self.argument}")
        return self._columns[name]

    def _read(self, name: str, where: str) -> Column:
        if name not in self._places:
            level = self.index.get_level_values(self.index_levels[name])
            return Column(sys.modules["pandas"].Series(level), name, where)
        place = self._places[name]
        if not self._is_pandas:
            return Column(self._collected().get_column(self.labels[place]), name, where)
        series = partial(self.native.__getitem__, self.labels[place])
        # pandas has no public way to a column's array but through a series.
        if not hasattr(type(self.native), "_get_column_array"):
            return Column(series(), name, where)
        return Column(series, name, where, self.native._get_column_array(place))

    def take(self, rows: Array) -> "Frame":
        """Those rows, of the columns that have been read."""
        part = Frame(sys.modules["pandas"].DataFrame(index=range(len(rows))), self.argument)
        part.index = None if self.index is None else self.index[rows]
        part._places, part.index_levels = self._places, self.index_levels
        part._columns = {
            name: Column(take_rows(own.original, rows), name, own.where) for name, own in self._columns.items()
        }
        return part

    @property
    def tolerance(self) -> float:
        """Of the rank rule, for its coarsest column."""
        native = self.frame.to_native()
        dtypes = set(native.dtypes if hasattr(native, "dtypes") else self.frame.schema.values())
        return max([DEFAULT_TOLERANCE, *map(tolerance_named, dtypes)])

    def matrix(self) -> Array:
        """(rows, columns), with NaN for nulls; a view if the library holds it as one."""
        self.want(self.names)
        native = self._collected().to_native()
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
        if isinstance(value, pd.Series | pd.Categorical):
            columns[name] = value.array if isinstance(value, pd.Series) else value
            continue
        array, mask = split_mask(keep_kinds(value), where)
        if array.ndim > 1:
            raise ValueError(f"{where} must have one axis; got shape {array.shape}")
        columns[name] = np.atleast_1d(array if mask is None else np.ma.array(array, mask=mask))
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the columns of {argument} must have one length: {lengths}")
    return pd.DataFrame(columns, index=alignment.index, copy=False)
