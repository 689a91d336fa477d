"""Frames of any library, and dicts of columns."""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._problem.alignment import Alignment
from manyfit._problem.arrays import keep_kinds, may_be_frame, real_array, split_mask, unwrapped
from manyfit._problem.cubes.kinds import is_data_array
from manyfit._problem.labels.labels import objects, with_missing
from manyfit._problem.lazy import is_lazy
from manyfit._problem.lazy.libraries import library_of
from manyfit._problem.series import Column, dtype_named


def native_of(value: Any, argument: str) -> Any:
    """A series or a frame of pandas, Polars or PyArrow, or a lazy frame; None for anything else."""
    value = unwrapped(value)
    if is_lazy(value):
        return value
    pandas, pyarrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    if pandas is not None:
        if isinstance(value, pandas.MultiIndex):
            return value.to_frame(index=False)
        if isinstance(value, pandas.Index | pandas.api.extensions.ExtensionArray):
            return pandas.Series(value, copy=False)
        if isinstance(value, pandas.Series) or (isinstance(value, pandas.DataFrame) and value.columns.is_unique):
            return value  # wrapping it for Narwhals would cost more than a small fit
    if pyarrow is not None and isinstance(value, pyarrow.Array):
        return pyarrow.chunked_array([value])
    if pyarrow is not None and isinstance(value, pyarrow.RecordBatch):
        value = pyarrow.Table.from_batches([value])
    try:
        wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"{argument} has two columns of one name; rename them. {error}") from None
    if not isinstance(wrapped, nw.Series | nw.DataFrame):
        return None
    is_known = wrapped.implementation.is_polars() or wrapped.implementation.is_pyarrow()
    return wrapped.to_native() if is_known else wrapped.to_pandas()


def is_series(native: Any) -> bool:
    return not hasattr(type(native), "columns") and not _is_pandas_frame(native)


def backend_of(native: Any) -> str:
    """The library in which frames come back."""
    if _is_pandas_frame(native):
        return "pandas"
    libraries = {kind.__module__.partition(".")[0] for kind in type(native).__mro__}
    return next((name for name in ("polars", "pyarrow") if name in libraries), "pandas")


def _is_pandas_frame(native: Any) -> bool:
    return isinstance(native, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def column_of(series: Any, argument: str) -> Column:
    name = getattr(series, "name", None)
    name = name if isinstance(name, str) and name else None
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

    def __init__(self, data: Any, argument: str, collect: Callable[[], Any] | None = None) -> None:
        """For a lazy frame, `collect` gives the rows of `selection()`."""
        self.argument, self._collect = argument, collect
        self._foreign: dict[Any, Any] = {}  # the columns of a dict that pandas does not hold
        self.coordinate: Any = None  # of the rows, if a dict holds labelled arrays
        if isinstance(data, Mapping) or (isinstance(data, np.ndarray) and data.dtype.names is not None):
            data, self._foreign, self.coordinate = _from_columns(data, argument)
        self.native: Any = native_of(data, argument) if may_be_frame(data) else None
        if self.native is None or (collect is None and is_series(self.native)):
            raise TypeError(f"{argument} must be a frame or a dict of columns; got {describe(data)}")
        self.backend = backend_of(self.native)
        # A Dask frame has a pandas frame without rows, which shows its columns and its index.
        layout = self._layout = self.native._meta if library_of(self.native) == "dask" else self.native
        self.index: Any = layout.index if _is_pandas_frame(layout) else None
        labels = layout.columns.tolist() if _is_pandas_frame(layout) else list(self._schema)
        self.labels = labels  # of the columns, in their own types
        self._places = {str(label): place for place, label in enumerate(labels)}
        self._ambiguous = {str(label) for place, label in enumerate(labels) if self._places[str(label)] != place}
        self._columns: dict[str, Column] = {}
        self._wanted: dict[str, None] = {}
        self._has_all_columns = collect is None

    @cached_property
    def _schema(self) -> Any:
        return nw.from_native(self._layout).collect_schema()

    @property
    def names(self) -> list[str]:
        """Of the columns alone."""
        return list(self._places)

    @property
    def label_names(self) -> list[str]:
        """Of the columns and index levels that could label the rows."""
        columns = [str(label) for label, dtype in self._schema.items() if not dtype.is_nested()]
        return [name for name in dict.fromkeys([*columns, *self.index_levels]) if name not in self._ambiguous]

    @cached_property
    def index_levels(self) -> dict[str, int]:
        names = [] if self.index is None else list(self.index.names)
        return {str(name): at for at, name in enumerate(names) if name is not None and names.count(name) == 1}

    def has_column(self, name: str) -> bool:
        return name in self._places

    def __contains__(self, name: str) -> bool:
        return name in self._places or name in self.index_levels

    def __len__(self) -> int:
        return len(self._collected())

    def may_be_boolean(self, name: str) -> bool:
        """It does not collect a lazy frame."""
        if self._collect is not None:
            return name in self._places and bool(self._schema[self.labels[self._places[name]]] == nw.Boolean)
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

    def selection(self) -> Any:
        """The lazy frame, with just the columns that are wanted."""
        places = [self._places[name] for name in self._wanted if name in self._places] or [0]
        if self.backend == "polars":  # which would read a name such as ^a$ or * as a pattern
            return self.native.select(sys.modules["polars"].nth(places))
        labels = [self.labels[place] for place in places]
        return nw.from_native(self.native).select(labels).to_native() if self.index is None else self.native[labels]

    def _collected(self) -> Any:
        if self._collect is not None:
            self.native = native_of(self._collect(), self.argument)
            self.backend, self._collect = backend_of(self.native), None
            self.index = self.native.index if _is_pandas_frame(self.native) else None
        return self.native

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            self._columns[name] = Column(self._read(name), name, f"column {name!r} of {self.argument}")
        return self._columns[name]

    def _read(self, name: str) -> Any:
        native = self._collected()
        if name not in self._places:
            return sys.modules["pandas"].Series(self.index.get_level_values(self.index_levels[name]))
        place = self._places[name]
        label = self.labels[place]
        if label in self._foreign:
            return self._foreign[label]
        if self.backend != "pandas":
            return native.get_column(label) if self.backend == "polars" else native.column(label)
        # pandas has no public way to a column's array but through a series.
        if self._has_all_columns and hasattr(type(native), "_get_column_array"):
            return native._get_column_array(place)
        return native[label]

    def take(self, rows: Array) -> "Frame":
        """Those rows, of the columns that have been read."""
        part = Frame(sys.modules["pandas"].DataFrame(index=range(len(rows))), self.argument)
        part.index = None if self.index is None else self.index[rows]
        part._places, part.index_levels = self._places, self.index_levels
        part._columns = {name: column.take(rows) for name, column in self._columns.items()}
        return part

    @property
    def dtypes(self) -> "set[np.dtype[Any]]":
        """In which the numbers of its columns are stored."""
        native = self._collected()
        own = set(native.schema.types if self.backend == "pyarrow" else native.dtypes)
        if self._foreign or not all(_is_plain_number(dtype) for dtype in own):
            return {self[name].dtype for name in self.names}
        return set(map(dtype_named, own))

    def matrix(self) -> Array:
        """(rows, columns), with NaN for nulls; a view if the library holds it as one."""
        self.want(self.names)
        native = self._collected()
        if self.backend == "pandas":
            if not self._foreign and all(isinstance(own, np.dtype) and own.kind in "fiu" for own in set(native.dtypes)):
                return real_array(native.to_numpy(), self.argument)[0]
        elif self.backend == "polars" and all(dtype.is_float() for dtype in set(native.dtypes)):
            return np.asarray(native.to_numpy())
        return np.array([self[name].floats() for name in self.names]).reshape(len(self.names), len(self)).T


def _is_plain_number(dtype: Any) -> bool:
    return str(dtype).lower() in ("double", "float", dtype_named(dtype).name)


def _from_columns(data: Any, argument: str) -> tuple[Any, dict[Any, Any], Any]:
    """A pandas frame; the columns of other libraries, which keep their types; and xarray's labels of the rows."""
    import pandas as pd

    columns, foreign, alignment, labelled = {}, {}, Alignment(), []
    for name in data if isinstance(data, Mapping) else data.dtype.names:
        value, where = unwrapped(data[name]), f"column {name!r} of {argument}"
        if is_data_array(value) and value.ndim == 1 and value.dims[0] in value.indexes:
            labelled.append((value.indexes[value.dims[0]], where))
        alignment.check(value, where)
        native = native_of(value, where) if may_be_frame(value) else None
        if isinstance(native, pd.Series):
            columns[name] = native.array
        elif native is not None and is_series(native):
            columns[name], foreign[name] = np.broadcast_to(np.nan, len(native)), native
        else:
            columns[name] = _array_column(value, where)
    for index, where in labelled:
        alignment.check_labels(index, where)
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise ValueError(f"the columns of {argument} must have one length: {lengths}")
    return pd.DataFrame(columns, index=alignment.index, copy=False), foreign, labelled[0][0] if labelled else None


def _array_column(value: Any, where: str) -> Any:
    import pandas as pd

    if isinstance(value, list) and value and isinstance(value[0], tuple):
        return objects(value)
    array, mask = split_mask(keep_kinds(value), where)
    if array.ndim > 1:
        raise ValueError(f"{where} must have one axis; got shape {array.shape}")
    array = np.atleast_1d(array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("=")))
    if mask is None:
        return array
    nullable = {"i": pd.arrays.IntegerArray, "u": pd.arrays.IntegerArray, "b": pd.arrays.BooleanArray}
    mask = np.atleast_1d(mask)
    return nullable[array.dtype.kind](array, mask) if array.dtype.kind in nullable else with_missing(array, mask)
