"""Columns as a frame, in the caller's library."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._problem.coded import Coded
from manyfit._problem.keys import Labels
from manyfit._problem.stored import BACKENDS


def make_frame(columns: Mapping[str, Any], backend: Any, *, nulls: bool = False) -> Any:
    """With `nulls`, NaN becomes null in the libraries that tell the two apart."""
    import narwhals.stable.v2 as nw

    from manyfit._problem.series import take_rows

    backend = check_choice("backend", getattr(backend, "__name__", backend), BACKENDS)
    nulls = nulls and backend != "pandas"

    def convert(name: str, column: Any) -> Any:
        if isinstance(column, Coded):
            labels = _series_of(name, column.labels, backend)
            return take_rows(
                labels.fill_nan(None) if nulls and labels.dtype.is_float() else labels, column.places
            ).to_native()
        if nulls and column.dtype.kind == "f" and np.isnan(column).any():
            return nw.new_series(name, column, backend=backend).fill_nan(None).to_native()
        return column

    return nw.from_dict({name: convert(name, column) for name, column in columns.items()}, backend=backend).to_native()


def _series_of(name: str, labels: Labels, backend: Any) -> Any:
    """A Narwhals series with each label once."""
    import narwhals.stable.v2 as nw

    from manyfit._problem.frames import backend_of

    if labels.series is not None and backend_of(labels.series) == backend:
        return labels.series
    values = labels.values
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
        whole_days = values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YMWD" and backend != "pandas"
        values = values.astype("M8[D]" if whole_days else f"{values.dtype.kind}8[ms]")
    listed = values.tolist() if values.dtype.kind in "OUST" else values
    if backend == "pandas" and values.dtype == object and set(map(type, listed)) == {int, type(None)}:
        import pandas as pd

        listed = pd.array(listed)  # as floats, large keys would run together
    series = nw.new_series(name, listed, backend=backend)
    if labels.zone is not None:
        series = series.dt.replace_time_zone("UTC")
        with suppress(Exception):  # the libraries spell fixed offsets differently; UTC is the same instant
            series = series.dt.convert_time_zone(labels.zone)
    return series
