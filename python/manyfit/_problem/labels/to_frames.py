"""Labels as a column of a frame: of the type that they came in, or as near to it as another library can hold."""

import re
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from manyfit._base.types import Array
from manyfit._base.zones import in_zone, zone_name
from manyfit._native import core
from manyfit._problem.labels.from_arrow import IN_PANDAS, ArrowLabels
from manyfit._problem.labels.from_pandas import PANDAS_CODES, PandasLabels
from manyfit._problem.labels.from_polars import PolarsLabels
from manyfit._problem.labels.keys import key_of
from manyfit._problem.labels.labels import Labels, is_missing
from manyfit._problem.labels.matching import places_among

_REFUSALS = (TypeError, ValueError, OverflowError, NotImplementedError)  # of a library, to hold labels in some type
_WITH_OFFSETS = {"string_view": "large_string", "binary_view": "large_binary"}  # PyArrow cannot sort or filter views


def native_column(labels: Labels, places: Array, library: Any, *, nulls: bool = False) -> Any:
    """The labels at those places. With `nulls`, NaN is null in the libraries that tell the two apart."""
    if library == "polars":
        series = _polars_series(labels)
        series = series.fill_nan(None) if nulls and series.dtype.is_float() else series
        return series.gather(places) if len(places) else series.clear()
    if library == "pyarrow":
        return _arrow_column(labels, places, _dtype_in(labels, "pyarrow"), nulls)
    import pandas as pd

    dtype = "" if isinstance(labels, PandasLabels) else _dtype_in(labels, "pandas") or ""
    if dtype.startswith(IN_PANDAS) and labels.type.code_type != PANDAS_CODES:
        column = _arrow_column(labels, places, dtype.removeprefix(IN_PANDAS), False)
        return pd.Series(pd.arrays.ArrowExtensionArray(column), copy=False)
    array = _pandas_array(labels).take(places)
    return pd.Series(array, dtype=object if array.dtype == object else None, copy=False)


def _dtype_in(labels: Labels, library: str) -> str | None:
    return labels.type.dtype if labels.type.library == library else None


def _is_categorical_in(labels: Labels, library: str | None) -> bool:
    """In another library than their own, only an order is worth the encoding."""
    kind = labels.type
    return kind.code_type is not None and (kind.library == library or kind.categories is not None)


def _coded(labels: Labels) -> tuple[Array, Labels]:
    """Each label's place among the categories, or -1, and those: the declared ones, or else those that are there."""
    plain = labels.type._replace(code_type=None, categories=None, ordered=False)
    if labels.type.categories is not None:
        categories = Labels(labels.type.categories, plain)
        return places_among(categories, Labels(labels.values, plain), "categories", 1), categories
    found = core.encode(key_of(labels, "categories"), threads=1)
    categories = labels.take(found["first"])
    if categories.has_missing_last:
        found["codes"][found["codes"] == len(categories) - 1] = -1
        categories = labels.take(found["first"][:-1])
    categories.type = plain
    return found["codes"], categories


def _in_usual_unit(values: Array, *, days: bool, seconds: bool) -> Array:
    """Frames have seconds at the coarsest, and some have days; NumPy has many more units."""
    if values.dtype.kind not in "Mm":
        return values
    unit, step = np.datetime_data(values.dtype)
    if unit in ("ms", "us", "ns") or (unit == "s" and seconds):
        return values if step == 1 else values.astype(f"{values.dtype.kind}8[{unit}]")
    if days and values.dtype.kind == "M" and unit in "YMWD":
        return values.astype("datetime64[D]")
    return values.astype(f"{values.dtype.kind}8[{'ns' if unit in ('ps', 'fs', 'as') else 'ms'}]")


def _listed(values: Array) -> list[Any]:
    """With None for every kind of missing value."""
    if values.dtype.kind == "O" and float in set(map(type, values)):
        values = np.where(is_missing(values), None, values)  # type: ignore[call-overload]
    return list(values.tolist())


def _missing_is_null(labels: Labels) -> bool:
    """Whether the column that they came from marks gaps otherwise than by NaN."""
    kind = labels.type
    return kind.library is not None and not (kind.library == "pandas" and (kind.dtype or "float").startswith("float"))


def _pandas_array(labels: Labels) -> Any:
    import pandas as pd

    if isinstance(labels, PandasLabels):
        return labels.array
    if _is_categorical_in(labels, "pandas"):
        codes, categories = _coded(labels)
        index = native_column(categories, np.arange(len(categories)), "pandas")
        index = index.astype(np.float32) if index.dtype == np.float16 else index  # which no Index holds
        return pd.Categorical.from_codes(codes, pd.Index(index, index.dtype, tupleize_cols=False), labels.type.ordered)
    dtype: Any = None
    with suppress(*_REFUSALS, ImportError):
        dtype = pd.api.types.pandas_dtype(_dtype_in(labels, "pandas") or "unknown")
    if isinstance(labels, ArrowLabels) and isinstance(dtype, pd.StringDtype):
        return dtype.__from_arrow__(labels.column)
    values = _in_usual_unit(labels.values, days=False, seconds=True)
    if labels.type.zone is not None and values.dtype.kind == "M":
        return in_zone(values, labels.type.zone).array
    if dtype is not None and not isinstance(dtype, np.dtype):
        with suppress(*_REFUSALS):
            return pd.array(values, dtype)
    if values.dtype.kind in "UST" or (values.dtype.kind == "O" and dtype != np.dtype(object)):
        return _inferred(_listed(values))
    return values


def _inferred(listed: list[Any]) -> Any:
    import pandas as pd

    kinds = set(map(type, listed))
    if kinds == {int, type(None)}:  # as floats, large keys would run together
        return _whole(listed)
    if kinds == {bool, type(None)}:
        return pd.array(listed, "boolean")
    series = pd.Series(np.fromiter(listed, object, len(listed)), dtype=object)
    series = series if {int, float} <= kinds else series.infer_objects()
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _whole(listed: list[int | None]) -> Any:
    """In the first of pandas' nullable types that holds them."""
    import pandas as pd

    objects = np.array(listed, object)
    gaps = is_missing(objects)
    for dtype in (np.int64, np.uint64):
        with suppress(OverflowError):
            return pd.arrays.IntegerArray(np.array(np.where(gaps, 0, objects).tolist(), dtype), gaps)
    return objects


def _polars_series(labels: Labels) -> Any:
    import polars as pl

    if isinstance(labels, PolarsLabels):
        return labels.series
    kind, dtype = labels.type, _polars_dtype(_dtype_in(labels, "polars") or "")
    values = _in_usual_unit(labels.values, days=True, seconds=False)
    if values.dtype.kind in "OUST":
        series = _polars_objects(_listed(values), dtype, labels.family)
    else:
        series = pl.Series(values, nan_to_null=_missing_is_null(labels))
        series = series if dtype is None else series.cast(dtype)
    if kind.zone is not None and values.dtype.kind == "M":
        series = series.dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.ComputeError):  # it lacks some fixed offsets; UTC is the same instant
            series = series.dt.convert_time_zone(zone_name(kind.zone))
    if not _is_categorical_in(labels, "polars") or series.dtype not in (pl.String, pl.Null):
        return series
    return series.cast(pl.Categorical if kind.categories is None else pl.Enum(kind.categories.tolist()))


def _polars_objects(listed: list[Any], dtype: Any, family: str | None) -> Any:
    import polars as pl

    is_whole = set(map(type, listed)) <= {int, type(None)} and family is not None
    for own in (dtype, *((pl.Int64, pl.UInt64, pl.Int128) if is_whole else (None,)))[dtype is None :]:
        with suppress(*_REFUSALS, pl.exceptions.PolarsError):
            return pl.Series(listed, dtype=own)
    return pl.Series(listed, dtype=pl.Object)


def _polars_dtype(name: str) -> Any:
    pl = sys.modules["polars"]
    if found := re.fullmatch(r"Decimal\((\d+), (\d+)\)", name):
        return pl.Decimal(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"(Datetime|Duration)\((ms|us|ns)\)", name):
        return getattr(pl, found[1])(found[2])
    return (
        getattr(pl, name, None)
        if re.fullmatch(r"(U?Int|Float)\d+|Boolean|String|Binary|Date|Time|Object", name)
        else None
    )


def _arrow_column(labels: Labels, places: Array, dtype: str | None, nulls: bool) -> Any:
    import pyarrow as pa

    value_type = _arrow_type(dtype or "")
    if not _is_categorical_in(labels, labels.type.library if dtype else "pyarrow"):
        return pa.chunked_array([_arrow_array(labels, value_type, nulls).take(places)])
    codes, categories = _coded(labels)
    dictionary = _arrow_array(categories, value_type, nulls)
    name = labels.type.code_type or ""
    holds_all = re.fullmatch(r"u?int(8|16|32|64)", name) and len(categories) <= np.iinfo(name).max + 1
    indices = pa.array(codes, mask=codes < 0).cast(name if holds_all else "int32").take(places)
    return pa.chunked_array([pa.DictionaryArray.from_arrays(indices, dictionary, ordered=labels.type.ordered)])


def _arrow_array(labels: Labels, value_type: Any, nulls: bool) -> Any:
    """Not encoded, and with offsets in place of views."""
    import pyarrow as pa

    if isinstance(labels, ArrowLabels) and not (nulls and pa.types.is_floating(labels.column.type)):
        return labels.column.combine_chunks()
    values = _in_usual_unit(labels.values, days=True, seconds=True)
    if labels.type.zone is not None and values.dtype.kind == "M":
        return pa.array(values).cast(pa.timestamp(np.datetime_data(values.dtype)[0], zone_name(labels.type.zone)))
    if values.dtype.kind not in "OUST":
        array = pa.array(values, from_pandas=nulls or _missing_is_null(labels))
        return array if value_type is None else array.cast(value_type)
    listed = _listed(values)
    for own in (value_type, pa.uint64())[: 1 + (labels.family == "numbers")]:
        with suppress(*_REFUSALS):
            return pa.array(listed, own)
    with suppress(*_REFUSALS):  # pandas has types in Arrow for its periods and intervals
        return pa.array(_inferred(listed))
    return pa.array([None if label is None else str(label) for label in listed])


def _arrow_type(name: str) -> Any:
    pa = sys.modules["pyarrow"]
    if found := re.fullmatch(r"(decimal(?:32|64|128|256))\((\d+), (-?\d+)\)", name):
        return getattr(pa, found[1])(int(found[2]), int(found[3]))
    if name == "extension<arrow.uuid>" and hasattr(pa, "uuid"):
        return pa.uuid()
    if found := re.fullmatch(r"fixed_size_binary\[(\d+)\]", name):
        return pa.binary(int(found[1]))
    with suppress(ValueError):
        return pa.type_for_alias(_WITH_OFFSETS.get(name, name))
    return None
