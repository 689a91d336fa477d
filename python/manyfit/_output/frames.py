"""Columns as a frame, in the caller's library."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._base.types import Array
from manyfit._problem.coded import Coded
from manyfit._problem.stored import BACKENDS

_CHUNK_ROWS = 2**17  # few enough to convert in no time, and enough that later work on the table does not notice
_MOST_SEPARATE_COLUMNS = 50  # more are copied into one block: at 100 blocks pandas warns of each column that is added


def make_frame(columns: Mapping[str, Any], backend: Any, *, nulls: bool = False) -> Any:
    """With `nulls`, NaN becomes null in the libraries that tell the two apart. The frame takes over the arrays."""
    import narwhals.stable.v2 as nw

    backend = check_choice("backend", getattr(backend, "__name__", backend), BACKENDS)
    nulls = nulls and backend != "pandas"

    def convert(name: str, column: Any) -> Any:
        if isinstance(column, Coded):
            return _labels_column(column, backend, nulls)
        if nulls and column.dtype.kind == "f" and np.isnan(column).any():
            return nw.new_series(name, column, backend=backend).fill_nan(None).to_native()
        return column

    converted = {name: convert(name, column) for name, column in columns.items()}
    if backend == "pandas":
        return import_module(backend).DataFrame(converted, copy=len(converted) > _MOST_SEPARATE_COLUMNS)
    return nw.from_dict(converted, backend=backend).to_native()


def _labels_column(column: Coded, backend: str, nulls: bool) -> Any:
    """In Arrow's memory, a long column that only repeats its start is chunks that all are the same one."""
    from manyfit._problem.labels.to_frames import native_column

    labels, places = column
    if backend != "polars" and (size := _repeating_start(places)):
        start = native_column(labels, places[:size], backend, nulls=nulls)
        whole, rest = divmod(len(places), size)
        parts = [start] * whole + [start[:rest]] * (rest > 0)
        if backend == "pandas":
            return import_module(backend).concat(parts, ignore_index=True)
        return import_module(backend).chunked_array([chunk for part in parts for chunk in part.chunks])
    return native_column(labels, places, backend, nulls=nulls)


def _repeating_start(places: Array) -> int:
    """The length of a chunk that the rest repeat, or 0."""
    if len(places) < 2 * _CHUNK_ROWS:
        return 0
    period = 1 + int(np.argmax(places[1:_CHUNK_ROWS] == places[0]))
    size = _CHUNK_ROWS // period * period
    repeats = np.array_equal(places[size : 2 * size], places[:size]) and np.array_equal(places[size:], places[:-size])
    return size if repeats else 0
