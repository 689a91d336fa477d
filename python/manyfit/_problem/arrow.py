"""Columns that the core reads in Arrow's own layout."""

import sys
from typing import Any

import numpy as np

from manyfit._base.types import Array, Shape
from manyfit._native import core


class ArrowColumn:
    """Stands in for an array of one axis. Indexing it, or making it an array, copies."""

    ndim = 1

    def __init__(self, series: Any) -> None:
        self.series = series  # of Narwhals, over Polars or PyArrow
        imported = core.import_column(series.to_native())
        self.capsule, self.is_numeric = imported["capsule"], imported["is_numeric"]
        self.shape: Shape = (len(series),)

    @classmethod
    def of(cls, native: Any) -> "ArrowColumn":
        import narwhals.stable.v2 as nw

        return cls(nw.from_native(native, series_only=True))

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return as_floats(self.series)

    def __getitem__(self, index: Any) -> Array:
        return as_floats(self.series[index[-1]])  # the index is (..., rows)


def as_floats(series: Any) -> Array:
    """With NaN for nulls."""
    import narwhals.stable.v2 as nw

    if series.dtype != nw.Float32 and series.implementation.is_pyarrow():  # its safe cast refuses large integers
        return np.asarray(series.to_native().cast("float64", safe=False))
    return np.asarray((series if series.dtype == nw.Float32 else series.cast(nw.Float64)).to_numpy())


def without_runs(column: Any) -> Any:
    """A chunked array of PyArrow, with a value for each row if it was run-end encoded."""
    pa = sys.modules["pyarrow"]
    if not pa.types.is_run_end_encoded(column.type):
        return column
    value_type = column.type.value_type
    # PyArrow cannot take from views.
    value_type = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}.get(str(value_type), value_type)
    chunks = []
    for chunk in column.chunks:
        ends = np.clip(chunk.run_ends.to_numpy().astype(np.int64) - chunk.offset, 0, len(chunk))
        chunks.append(chunk.values.cast(value_type).take(np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))))
    return pa.chunked_array(chunks, value_type)
