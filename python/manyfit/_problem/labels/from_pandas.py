"""Labels in the array behind a pandas column."""

import sys
from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.types import Array
from manyfit._problem.arrow import without_runs
from manyfit._problem.labels.from_arrow import IN_PANDAS, ArrowLabels
from manyfit._problem.labels.keys import Key, number_key
from manyfit._problem.labels.labels import Labels, LabelType, decoded, with_missing

_FEW_CATEGORIES = 100  # up to which it is quicker to read all than to take some
PANDAS_CODES = "category"  # the code type of its Categorical, which chooses its own integers


def pandas_labels(array: Any) -> Labels:
    """`array` is NumPy's, or an extension array."""
    pd = sys.modules["pandas"]
    if isinstance(array.dtype, np.dtype) or type(array) is pd.arrays.NumpyExtensionArray:
        values = np.asarray(array)
        return Labels(values.astype(values.dtype.newbyteorder("="), copy=False), LabelType("pandas", values.dtype.name))
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        name = IN_PANDAS if isinstance(array.dtype, pd.ArrowDtype) else _dtype_name(array.dtype)
        return ArrowLabels(without_runs(array.__arrow_array__()), name)
    return PandasLabels(array)


def masked_parts(array: Any) -> "tuple[Array, Array | None] | None":
    """The values and the gaps of a nullable column, which pandas has no public way to see without a copy."""
    values, mask = getattr(array, "_data", None), getattr(array, "_mask", None)
    if not isinstance(values, np.ndarray) or not isinstance(mask, np.ndarray):
        return None
    return values, mask if mask.any() else None


def _dtype_name(dtype: Any) -> str:
    return f"string[{dtype.storage}]" if dtype.name == "string" else str(dtype)


class PandasLabels(Labels):
    def __init__(self, array: Any) -> None:
        self.array = array
        self._is_categorical = array.dtype.name == "category"

    def __len__(self) -> int:
        return len(self.array)

    @cached_property
    def _categories(self) -> Labels:
        index = self.array.categories
        return pandas_labels(index.to_numpy() if index.dtype == object else index.array)

    @property
    def may_be_text(self) -> bool:
        return self._categories.may_be_text if self._is_categorical else self.array.dtype.name in ("str", "string")

    @property
    def has_missing_last(self) -> bool:
        return bool(len(self) and self.array.codes[-1] < 0) if self._is_categorical else super().has_missing_last

    def _read_values(self) -> Array:
        array = self.array
        if self._is_categorical:
            if len(array.categories) <= max(len(array), _FEW_CATEGORIES):
                return decoded(self._categories.values, array.codes)
            return with_missing(self._categories.take(np.maximum(array.codes, 0)).values, array.codes < 0)
        if (parts := masked_parts(array)) is not None:
            return parts[0] if parts[1] is None else with_missing(parts[0], parts[1])
        if getattr(array.dtype, "tz", None) is not None:
            return np.asarray(array.tz_convert(None))
        values = np.asarray(array)
        return with_missing(values, np.asarray(array.isna())) if values.dtype.kind == "O" else values

    def _read_type(self) -> LabelType:
        dtype = self.array.dtype
        if self._is_categorical:
            categories = self._categories
            return categories.type._replace(
                code_type=PANDAS_CODES, categories=categories.values.copy(), ordered=bool(dtype.ordered)
            )
        if getattr(dtype, "tz", None) is not None:
            return LabelType("pandas", f"datetime64[{dtype.unit}]", dtype.tz)
        return LabelType("pandas", _dtype_name(dtype))

    def take(self, places: Array) -> Labels:
        taken = self.array.take(places)
        if self._is_categorical and taken.categories.dtype.kind in "iufMm":  # which may be a view of the caller's array
            taken = type(taken).from_codes(taken.codes, taken.categories.copy(deep=True), taken.ordered)
        return PandasLabels(taken)

    def in_place(self) -> Key | None:
        array = self.array
        if self._is_categorical:
            return Key(array.codes, array.codes < 0 if array.codes.min(initial=0) < 0 else None)
        if isinstance(array.dtype, sys.modules["pandas"].PeriodDtype):  # whose missing ordinal is that of NaT
            return Key(array.asi8.view("timedelta64[s]"))
        parts = masked_parts(array)
        return parts and number_key(*parts)

    def text_in_place(self) -> Key | None:
        if not self._is_categorical or not isinstance(categories := self._categories, ArrowLabels):
            return None
        if not len(categories):
            return None
        key: Key = categories.take(np.maximum(self.array.codes, 0)).text_in_place()
        return key._replace(mask=self.array.codes < 0)
