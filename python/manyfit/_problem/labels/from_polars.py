"""Labels in a Polars series."""

import sys
from typing import Any

import numpy as np

from manyfit._base.types import Array
from manyfit._problem.arrow import ArrowColumn
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels, LabelType, objects, with_missing

_TEXT = ("String", "Categorical", "Enum")
_INTEGERS = tuple(f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
_CORE_READS = (*_TEXT, *_INTEGERS, "Binary", "Boolean", "Float32", "Float64", "Date", "Datetime", "Duration", "Time")


class PolarsLabels(Labels):
    def __init__(self, series: Any) -> None:
        self.series = series
        self._base_type: str = series.dtype.base_type().__name__

    def __len__(self) -> int:
        return len(self.series)

    @property
    def may_be_text(self) -> bool:
        return self._base_type in _TEXT or (self._base_type == "Object" and super().may_be_text)

    def _read_values(self) -> Array:
        series = self.series
        if self._base_type in (*_INTEGERS, "Boolean") and series.null_count():  # NaN would make floats of them
            return with_missing(series.fill_null(strategy="zero").to_numpy(), series.is_null().to_numpy())
        if self._base_type in (*_CORE_READS, "Float16"):
            return np.asarray(series.to_numpy())
        return objects(series.to_list())

    def _read_type(self) -> LabelType:
        dtype = self.series.dtype
        if self._base_type == "Enum":
            return LabelType("polars", "String", None, "int32", objects(dtype.categories.to_list()), True)
        if self._base_type == "Categorical":
            return LabelType("polars", "String", None, "int32")
        if self._base_type in ("Datetime", "Duration"):
            return LabelType("polars", f"{self._base_type}({dtype.time_unit})", getattr(dtype, "time_zone", None))
        if self._base_type == "Decimal":
            return LabelType("polars", f"Decimal({dtype.precision}, {dtype.scale})")
        return LabelType("polars", self._base_type)

    def take(self, places: Array) -> Labels:
        return PolarsLabels(self.series.gather(places) if len(places) else self.series.clear())

    def in_place(self) -> Key | None:
        if self._base_type not in _CORE_READS:
            return None
        return Key(ArrowColumn.of(self.series.to_physical() if self._base_type == "Enum" else self.series))

    def text_in_place(self) -> Key | None:
        if self._base_type not in _TEXT:
            return None
        return Key(ArrowColumn.of(self.series.cast(sys.modules["polars"].String)))
