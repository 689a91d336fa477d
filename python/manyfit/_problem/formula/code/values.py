"""The values that code works on, and where they are missing."""

import datetime
from collections.abc import Iterable
from decimal import Decimal
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.types import Array, Booleans, Floats

_KIND_OF_OBJECTS = {
    "string": "text",
    "boolean": "booleans",
    **dict.fromkeys(("integer", "floating", "decimal", "mixed-integer-float"), "numbers"),
}
_KIND_OF_DTYPE = {"b": "booleans", **dict.fromkeys("fiu", "numbers"), **dict.fromkeys("Mm", "times"), "U": "text"}
_KIND_OF_SCALAR: dict[str, Any] = {
    "booleans": bool | np.bool_,
    "times": datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64,
    "numbers": int | float | Decimal | np.integer | np.floating,
    "text": str,
}
ARRAYS = (pd.Series, np.ndarray, pd.DataFrame)
NUMERIC = ("numbers", "booleans")


def is_array(value: Any) -> bool:
    return isinstance(value, ARRAYS) and value.ndim > 0


def kind_of(value: Any) -> str:
    """One of numbers, booleans, text, categories, times and objects."""
    if type(value) in (int, float):
        return "numbers"
    if isinstance(value, pd.DataFrame):
        return "objects"
    if not isinstance(value, pd.Series | np.ndarray):
        return next((kind for kind, types in _KIND_OF_SCALAR.items() if isinstance(value, types)), "objects")
    if isinstance(value.dtype, pd.CategoricalDtype):
        return "categories"
    if value.dtype.kind in _KIND_OF_DTYPE:
        return _KIND_OF_DTYPE[value.dtype.kind]
    return _KIND_OF_OBJECTS.get(pd.api.types.infer_dtype(value), "objects")


def floats(value: Any) -> Floats:
    """Of numbers or booleans, with NaN where they are missing."""
    if isinstance(value, pd.Series) and not (isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf"):
        return np.asarray(value.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(value.to_numpy() if isinstance(value, pd.Series) else value, np.float64)


def as_numbers(value: Any, what: str) -> Floats:
    """Categories whose labels are numbers count as those."""
    is_array_like = isinstance(value, list | tuple) or (hasattr(value, "__array__") and hasattr(value, "__len__"))
    labels = plain(value if is_array(value) or not is_array_like else np.asarray(value))
    if kind_of(labels) not in NUMERIC and not (is_array(labels) and missing(labels).all()):
        raise TypeError(f"{what} takes numbers, and got {described(value)}")
    return floats(labels) if kind_of(labels) in NUMERIC else np.full(labels.shape, np.nan)


def described(value: Any) -> str:
    kind = kind_of(value)
    if not is_array(value):
        return f"the {'text' if kind == 'text' else type(value).__name__} {str(value)[:40]!r}"
    if kind == "times":
        return "dates or durations, which days() turns into numbers"
    example = [] if kind in NUMERIC or value.ndim > 1 else pd.Series(value).dropna().head(1).tolist()
    return kind + "".join(f", such as {str(own)[:40]!r}" for own in example)


def plain(value: Any) -> Any:
    """In NumPy's types: categories as their labels, and booleans or integers that have gaps as floats."""
    if not isinstance(value, pd.Series) or isinstance(value.dtype, np.dtype):
        return value
    if isinstance(value.dtype, pd.CategoricalDtype):
        labels = value.cat.categories
        labels = labels.astype(np.float64) if labels.dtype.kind in "iuf" else labels
        taken = labels.array.take(value.array.codes, allow_fill=True)
        return pd.Series(taken, value.index).infer_objects()
    if value.dtype.kind not in "biuf":
        return value
    return like(floats(value) if value.hasnans else value.to_numpy(value.dtype.numpy_dtype), [value])


def like(array: Any, operands: Iterable[Any]) -> Any:
    """As a series if any of the operands is one."""
    series = next((own for own in operands if isinstance(own, pd.Series)), None)
    return array if series is None or array.shape != series.shape else pd.Series(array, series.index, copy=False)


def missing(value: Any) -> Booleans:
    """Of the same shape. Of a list, or of anything else that is neither an array nor a scalar, false."""
    if isinstance(value, pd.Series) and value.dtype == np.float64:
        return np.asarray(np.isnan(value.to_numpy()))
    if not is_array(value) and not pd.api.types.is_scalar(value):
        return np.asarray(False)
    return np.asarray(pd.isna(value.array if isinstance(value, pd.Series) else value))


def any_missing(values: Iterable[Any]) -> Booleans:
    return reduce(np.logical_or, map(missing, values), np.asarray(False))


def by_row(mask: Booleans) -> Booleans:
    return np.asarray(mask.any(axis=tuple(range(1, mask.ndim)))) if mask.ndim > 1 else mask


def logical(truth: Array, gaps: Booleans, operands: Iterable[Any]) -> Any:
    """pandas' nullable booleans, wherever those can hold it."""
    series = next((own for own in operands if isinstance(own, pd.Series) and own.shape == truth.shape), None)
    if series is None and not gaps.any():
        return truth
    if truth.ndim != 1:
        return np.where(gaps, np.nan, truth)
    array = pd.arrays.BooleanArray(truth.astype(bool, copy=False), np.array(np.broadcast_to(gaps, truth.shape)))
    return pd.Series(array, None if series is None else series.index, copy=False)


def with_gaps(value: Any, rows: Booleans) -> Any:
    """A copy of an array, missing in those rows. Booleans and integers stay so."""
    if isinstance(value, np.ndarray) and (value.ndim > 1 or value.dtype.kind == "f"):
        return np.where(rows.reshape(-1, *[1] * (value.ndim - 1)), np.nan, value)
    if isinstance(value, pd.DataFrame):
        return value.apply(lambda column: with_gaps(column, rows))
    series = pd.Series(value)
    if series.dtype.kind in "biu":
        series = series.astype("boolean" if series.dtype.kind == "b" else "Int64")
    return series.mask(rows)


def with_categories(series: Any, labels: Any) -> Any:
    """New labels have no place in an order. They come last, unless the categories are simply sorted."""
    known = series.cat.categories
    joined = known.append(pd.Index(labels).difference(known))
    is_sorted = known.is_monotonic_increasing and joined.inferred_type == known.inferred_type
    return series.cat.set_categories(joined.sort_values() if is_sorted else joined, ordered=False)
