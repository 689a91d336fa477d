"""One column of pandas, Polars or PyArrow, as numbers or as labels, read in place wherever its layout allows."""

import re
import sys
from functools import cache, cached_property, partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from manyfit._base.types import Array, Floats
from manyfit._problem.arrays import advice_on_text, real_array, tolerance_of
from manyfit._problem.arrow import ArrowColumn, as_floats
from manyfit._problem.grouping import known_codes
from manyfit._problem.keys import Key, Labels, array_key, with_missing

_TEXT = (nw.String, nw.Binary)
_CATEGORIES = (nw.Categorical, nw.Enum)
_TIMES = (nw.Date, nw.Datetime, nw.Duration)
# Narwhals has Float16 from its version 2.23. Before that, such a column is of an unknown type, and so read as objects.
_NOT_NATIVE_KEYS = (nw.Decimal, nw.Int128, nw.UInt128, getattr(nw, "Float16", nw.Unknown))
_KIND_OF_DTYPE = {"b": "boolean", **dict.fromkeys("iuf", "number"), **dict.fromkeys("Mm", "time")}
_KIND_OF_PANDAS = {"str": "text", "string": "text", "category": "category", "boolean": "boolean"}
_FEW_ROWS = 2000  # up to which labels are numbered sooner as Python objects than in place
_MOST_SEARCHED = 1000  # rows of text, for one that shows why it was not read as a number


class Column:
    """A series costs a good part of a small fit to make or to wrap, so pandas' own types are read from their array."""

    def __init__(self, series: Any, name: str | None, where: str, array: Any = None) -> None:
        """`series` is of Narwhals or of pandas. With pandas' `array` behind it, it is a function that gives one."""
        self._source, self.name = series, name
        self.where = where  # how an error speaks of it
        if array is None and (not isinstance(series, nw.Series) or series.implementation.is_pandas_like()):
            array = self.native.to_numpy() if isinstance(self.native.dtype, np.dtype) else self.native.array
        self._array = array  # None unless it is pandas'
        self._is_numpy = array is not None and isinstance(array.dtype, np.dtype)
        # pandas' columns that are Arrow's underneath are read as Arrow's.
        self._is_arrow_in_pandas = array is not None and isinstance(
            array, sys.modules["pandas"].arrays.ArrowExtensionArray
        )
        self._in_pandas = array is not None and not self._is_arrow_in_pandas
        self.kind = self._kind()  # one of number, boolean, text, category, time and object

    def __len__(self) -> int:
        return len(self._source if self._array is None else self._array)

    @cached_property
    def native(self) -> Any:
        source = self._source
        return source.to_native() if isinstance(source, nw.Series) else source() if callable(source) else source

    @cached_property
    def original(self) -> Any:
        """As a series of Narwhals."""
        return self._source if isinstance(self._source, nw.Series) else nw.from_native(self.native, series_only=True)

    @cached_property
    def _series(self) -> Any:
        if self._is_arrow_in_pandas:
            return nw.from_native(self._array.__arrow_array__(), series_only=True)
        return self.original

    def _kind(self) -> str:
        if self._is_numpy:
            return _KIND_OF_DTYPE.get(self._array.dtype.kind, "object")
        if self._array is not None and self._array.dtype.name in _KIND_OF_PANDAS:
            return _KIND_OF_PANDAS[self._array.dtype.name]
        dtype = self._series.dtype
        if dtype.is_numeric():
            return "number"
        kinds: dict[str, Any] = {"boolean": nw.Boolean, "text": _TEXT, "category": _CATEGORIES, "time": _TIMES}
        return next((kind for kind, types in kinds.items() if isinstance(dtype, types)), "object")

    @property
    def is_integer(self) -> bool:
        return bool(self._series.dtype.is_integer())

    @property
    def tolerance(self) -> float:
        if self._is_numpy:
            return tolerance_of(self._array.dtype)
        return tolerance_named(self._array.dtype if self._in_pandas else self._series.dtype)

    def numbers(self) -> tuple[Any, "Array | None"]:
        """An array or an ArrowColumn, and a mask of gaps if there is one."""
        if self.kind in ("text", "category"):
            texts = list(map(str, self._series.drop_nulls().head(_MOST_SEARCHED).to_list()))
            example = next(
                (text for text in texts if not re.fullmatch(r"[-+]?[\d.]+", text)), texts[0] if texts else None
            )
            raise TypeError(
                f"{self.where} holds {'text' if self.kind == 'text' else 'categories'}"
                f"{'' if example is None else f', such as {example[:40]!r}'}; {advice_on_text(self.where)}"
            )
        if self.kind in ("time", "object"):
            return real_array(self.values(), self.where)
        if self._in_pandas:
            return self._pandas_numbers()
        if self._series.dtype in (nw.Int128, nw.UInt128) or not (column := ArrowColumn(self._series)).is_numeric:
            return as_floats(self._series), None
        return column, None

    def _pandas_numbers(self) -> "tuple[Array, Array | None]":
        if self._is_numpy:
            return self._array, None
        # pandas has no public way to see a nullable column's values without a copy.
        values, mask = getattr(self._array, "_data", None), getattr(self._array, "_mask", None)
        if isinstance(values, np.ndarray) and isinstance(mask, np.ndarray):
            return values, mask if mask.any() else None
        return self.native.to_numpy(np.float64, na_value=np.nan), None

    def floats(self) -> Floats:
        values, mask = self.numbers()
        array = np.asarray(values).astype(np.float64, copy=False)
        return array if mask is None else np.where(mask, np.nan, array)

    def values(self) -> Array:
        """Whatever it holds, with NaN, NaT or None for nulls."""
        return np.asarray(self._array) if self._is_numpy else values_of(self._series)

    def codes(self, threads: int) -> tuple[Array, Array]:
        """Each row's place among the distinct labels, -1 where it is missing, and those labels."""
        array = self._array
        if array is not None and len(array) <= _FEW_ROWS:
            if self._is_numpy or array.dtype.name in ("str", "string"):
                return known_codes(array_key(np.asarray(array), None, self.where), threads)
            if array.dtype.name == "category" and array.categories.inferred_type == "string":
                codes, places = known_codes(Key(array.codes, array.codes < 0), threads)
                return codes, np.asarray(array.categories, object)[places.astype(np.intp)]
        return known_codes(self.key(), threads)

    def key(self) -> Key:
        series, native = self._series, self._series.to_native()
        if self._in_pandas:
            if self.kind == "category":
                codes = native.array.codes
                key = Key(codes, codes < 0 if native.hasnans else None)
            elif self.kind in ("number", "boolean"):
                key = array_key(*self._pandas_numbers(), self.where)
            else:
                key = array_key(self.values(), None, self.where)
        elif series.implementation.is_polars() and series.dtype == nw.Enum:
            key = Key(ArrowColumn(nw.from_native(native.to_physical(), series_only=True)))
        elif series.implementation.is_pyarrow() and self.kind == "category" and native.type.ordered:
            codes = [chunk.indices for chunk in native.unify_dictionaries().chunks]
            key = Key(
                ArrowColumn(
                    nw.from_native(
                        sys.modules["pyarrow"].chunked_array(codes, native.type.index_type), series_only=True
                    )
                )
            )
        elif self.kind == "object" or series.dtype in _NOT_NATIVE_KEYS:
            key = array_key(self.values(), None, self.where)
        else:
            key = Key(ArrowColumn(series))
        return key._replace(name=self.name, take=self._labels_at)

    def _labels_at(self, rows: Array) -> Labels:
        original = self.original
        if not self._in_pandas:  # Arrow's buffers never change, so a shallow copy lets the taking wait
            shallow = original.to_native().copy() if original.implementation.is_pandas() else original[:]
            original = nw.from_native(shallow, series_only=True)
        taken = cache(partial(take_rows, original, rows))
        if self._in_pandas:
            taken()
        return Labels(lambda: Column(taken(), self.name, "by").values(), taken)


def tolerance_named(dtype: Any) -> float:
    """For a dtype of any library."""
    name = str(dtype).lower().replace("float[pyarrow]", "float32")
    return tolerance_of(np.dtype(name if name in ("float16", "float32") else float))


def take_rows(series: Any, rows: Array) -> Any:
    native = series.to_native()
    if series.implementation.is_pandas_like():
        return nw.from_native(type(native)(native.array.take(rows), name=native.name, copy=False), series_only=True)
    if series.implementation.is_pyarrow() and str(native.type) in ("string_view", "binary_view"):
        return take_rows(nw.from_native(native.cast(f"large_{str(native.type)[:-5]}"), series_only=True), rows)
    return series[rows] if len(rows) else series.head(0)


def values_of(series: Any) -> Array:
    native, dtype = series.to_native(), series.dtype
    if series.implementation.is_pandas_like():
        if isinstance(native.dtype, np.dtype) or isinstance(dtype, nw.Datetime):
            return np.asarray(native.to_numpy() if isinstance(native.dtype, np.dtype) else series.to_numpy())
        if dtype == nw.Categorical or dtype == nw.Enum:
            levels, codes = (
                values_of(nw.from_native(native.cat.categories.to_series(), series_only=True)),
                native.array.codes,
            )
            return with_missing(levels[codes] if len(levels) else np.empty(len(codes), object), codes < 0)
        return np.asarray(native.to_numpy(object, na_value=None) if native.hasnans else native.to_numpy())
    if series.implementation.is_pyarrow() and isinstance(dtype, _CATEGORIES):
        return values_of(nw.from_native(native.cast(native.type.value_type), series_only=True))
    if dtype.is_integer() and series.null_count():  # NaN would make floats of them
        return np.fromiter(series.to_list(), object, len(series))
    return np.asarray(series.to_numpy())
