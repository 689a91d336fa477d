"""Columns as a frame, in the caller's library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._problem.coded import Coded
from manyfit._problem.stored import BACKENDS


def make_frame(columns: Mapping[str, Any], backend: Any, *, nulls: bool = False) -> Any:
    """With `nulls`, NaN becomes null in the libraries that tell the two apart."""
    import narwhals.stable.v2 as nw

    from manyfit._problem.labels.to_frames import native_column

    backend = check_choice("backend", getattr(backend, "__name__", backend), BACKENDS)
    nulls = nulls and backend != "pandas"

    def convert(name: str, column: Any) -> Any:
        if isinstance(column, Coded):
            return native_column(column.labels, column.places, backend, nulls=nulls)
        if nulls and column.dtype.kind == "f" and np.isnan(column).any():
            return nw.new_series(name, column, backend=backend).fill_nan(None).to_native()
        return column

    return nw.from_dict({name: convert(name, column) for name, column in columns.items()}, backend=backend).to_native()
