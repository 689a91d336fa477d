"""One column of pandas, Polars or PyArrow, as numbers or as labels, read in place wherever its layout allows."""

import re
import sys
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from manyfit._base.types import Array, Floats
from manyfit._problem.arrays import advice_on_text, real_array, tolerance_of
from manyfit._problem.arrow import ArrowColumn, as_floats, without_runs
from manyfit._problem.grouping import known_codes
from manyfit._problem.labels.from_arrow import ArrowLabels
from manyfit._problem.labels.from_pandas import masked_parts, pandas_labels
from manyfit._problem.labels.from_polars import PolarsLabels
from manyfit._problem.labels.keys import Key, key_of
from manyfit._problem.labels.labels import Labels, first_known, is_missing
from manyfit._problem.labels.to_frames import native_column

_TEXT = (nw.String, nw.Binary)
_CATEGORIES = (nw.Categorical, nw.Enum)
_TIMES = (nw.Date, nw.Datetime, nw.Duration)
_KIND_OF_DTYPE = {"b": "boolean", **dict.fromkeys("iuf", "number"), **dict.fromkeys("Mm", "time")}
_KIND_OF_PANDAS = {"str": "text", "string": "text", "category": "category"}
_DOUBLE = np.dtype(np.float64)
_NUMBER_TYPE = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|bool")
_NUMPY_SPELLING = {"halffloat": "float16", "float": "float32", "double": "float64", "boolean": "bool"}
_FEW_ROWS = 2000  # up to which text is numbered sooner as Python objects than in place
_MOST_SEARCHED = 1000  # rows, for an example of what a column holds


class Column:
    def __init__(self, source: Any, name: str | None, where: str) -> None:
        """`source` is a series of pandas or Polars, a chunked array of PyArrow, or the array behind a pandas series.

        A pandas series costs a good part of a small fit to make, so only its array is used.
        """
        self.name = name
        self.where = where  # how an error speaks of it
        pandas = sys.modules.get("pandas")
        if pandas is not None and isinstance(source, pandas.Series):
            source = source.to_numpy() if isinstance(source.dtype, np.dtype) else source.array
        self._source = source
        self._arrow = _in_arrow_layout(source)  # a series of Polars, a chunked array, or None
        self.kind = self._kind()  # one of number, boolean, text, category, time and object

    def __len__(self) -> int:
        return len(self._source)

    @cached_property
    def _series(self) -> Any:
        """Of Narwhals, for a column in Arrow's layout."""
        return nw.from_native(self._arrow, series_only=True)

    def _kind(self) -> str:
        dtype = getattr(self._source, "dtype", None)
        if isinstance(dtype, np.dtype):
            return _KIND_OF_DTYPE.get(dtype.kind, "object")
        if (kind := _KIND_OF_PANDAS.get(getattr(dtype, "name", ""))) is not None:
            return kind
        if self._arrow is None:
            return _KIND_OF_DTYPE.get(getattr(dtype, "kind", ""), "object")
        dtype = self._series.dtype
        if dtype.is_numeric():
            return "number"
        kinds: dict[str, Any] = {"boolean": nw.Boolean, "text": _TEXT, "category": _CATEGORIES, "time": _TIMES}
        return next((kind for kind, types in kinds.items() if isinstance(dtype, types)), "object")

    @cached_property
    def dtype(self) -> "np.dtype[Any]":
        """In which its numbers are stored, whatever the library calls it, or float64 if NumPy has no such dtype."""
        source = self._source
        if type(source) is np.ndarray and source.dtype.kind in "fiub":
            stored: np.dtype[Any] = np.dtype(source.dtype.type)
            return stored
        if self._arrow is not None:
            own = getattr(self._arrow, "type", None)
            return dtype_named(self._arrow.dtype if own is None else getattr(own, "value_type", own))
        if self.kind == "category":
            return Column(source.categories.to_series(), None, self.where).dtype
        if source.dtype == object:
            return dtype_named(getattr(first_known(np.asarray(source)[:_MOST_SEARCHED]), "dtype", float))
        return dtype_named(getattr(source.dtype, "subtype", source.dtype))

    @property
    def is_integer(self) -> bool:
        return self.kind == "number" and self.dtype.kind in "iu"

    @property
    def tolerance(self) -> float:
        return tolerance_of(self.dtype)

    def numbers(self) -> tuple[Any, "Array | None"]:
        """An array or an ArrowColumn, and a mask of gaps if there is one."""
        if self.kind in ("text", "category"):
            raise self._not_numbers()
        if self.kind in ("time", "object"):
            return real_array(self.values(), self.where)
        if self._arrow is None:
            return masked_parts(self._source) or (self._dense_numbers(), None)
        if self._series.dtype in (nw.Int128, nw.UInt128) or not (column := ArrowColumn(self._series)).is_numeric:
            return as_floats(self._series), None
        return column, None

    def _dense_numbers(self) -> Array:
        if isinstance(self._source, np.ndarray):
            return self._source
        return np.asarray(self._source.to_numpy(np.float64, na_value=np.nan))

    def _not_numbers(self) -> TypeError:
        first = self.labels.take(np.arange(min(len(self), _MOST_SEARCHED))).values
        texts = list(map(str, first[~is_missing(first)].tolist()))
        example = next((text for text in texts if not re.fullmatch(r"[-+]?[\d.]+", text)), texts[0] if texts else None)
        return TypeError(
            f"{self.where} holds {'text' if self.kind == 'text' else 'categories'}"
            f"{'' if example is None else f', such as {example[:40]!r}'}; {advice_on_text(self.where)}"
        )

    def floats(self) -> Floats:
        values, mask = self.numbers()
        array = np.asarray(values).astype(np.float64, copy=False)
        return array if mask is None else np.where(mask, np.nan, array)

    @property
    def labels(self) -> Labels:
        """Of each row."""
        if self._arrow is None or _is_pandas_array(self._source):
            return pandas_labels(self._source)
        return ArrowLabels(self._arrow) if hasattr(self._arrow, "chunks") else PolarsLabels(self._arrow)

    def values(self) -> Array:
        """Whatever it holds, with NaN, NaT or None for nulls, and times in UTC."""
        return self.labels.values

    def key(self) -> Key:
        return key_of(self.labels, self.where, self.name)

    def codes(self, threads: int) -> tuple[Array, Labels]:
        """Each row's place among the distinct labels, -1 where it is missing, and those labels."""
        labels = self.labels
        if self.kind == "text" and len(self) <= _FEW_ROWS:
            labels = Labels(labels.values, labels.type)
        codes, distinct = known_codes(key_of(labels, self.where), threads)
        return codes, _with_inferred_type(distinct) if self.kind == "object" else distinct

    def take(self, rows: Array) -> "Column":
        labels = self.labels.take(rows)
        return Column(native_column(labels, np.arange(len(rows)), labels.type.library), self.name, self.where)

    def categorical(self) -> Any:
        """The pandas Categorical behind it, if there is one."""
        return self._source if self.kind == "category" and self._arrow is None else None


def _with_inferred_type(labels: Labels) -> Labels:
    """Levels are named as pandas would hold them, so that a time has one name, as an object or not."""
    if labels.family not in ("times", "durations", "text"):
        return labels
    import pandas as pd

    series = pd.Series(labels.values, dtype=object).infer_objects()
    return labels if series.dtype == object else Column(series, None, "levels").labels


def _is_pandas_array(source: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(source, np.ndarray) or (
        pandas is not None and isinstance(source, pandas.api.extensions.ExtensionArray)
    )


def _in_arrow_layout(source: Any) -> Any:
    if _is_pandas_array(source):
        if isinstance(source, np.ndarray) or not isinstance(source, sys.modules["pandas"].arrays.ArrowExtensionArray):
            return None
        source = source.__arrow_array__()
    return without_runs(source) if hasattr(source, "chunks") else source


def dtype_named(dtype: Any) -> "np.dtype[Any]":
    """For a type of any library; float64 for one that is none of NumPy's numbers."""
    name = str(getattr(dtype, "name", dtype)).lower()
    name = _NUMPY_SPELLING.get(name, name)
    return np.dtype(name) if _NUMBER_TYPE.fullmatch(name) else _DOUBLE
