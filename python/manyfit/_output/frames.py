"""Results as frames, in the caller's library."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice
from manyfit._base.types import Array
from manyfit._problem.fit_index import Selection
from manyfit._problem.keys import Labels


class Coded(NamedTuple):
    """A column of a few labels, repeated: the libraries take them much faster than they convert text."""

    labels: Labels
    places: Array


def named(names: Sequence[str], places: Array) -> Coded:
    return Coded(Labels(np.array(names, object).view), places)


def identity(selection: Selection, fits: Array) -> dict[str, Any]:
    """The columns that tell which fit each flat position among the call's fits is."""
    problem = selection.problem
    batch = problem.rows.batch
    group, place = np.divmod(fits, max(1, math.prod(batch)))
    row = {}
    if problem.windows is not None:
        row, group = {"row": group}, problem.windows.group_of_row[group] if problem.keys else group
    columns = _join({name: Coded(labels, group) for name, labels in problem.keys.items()}, row)
    if not batch:
        return columns
    axes = np.unravel_index(place, batch) if len(batch) > 1 and place.size else [place] * len(batch)
    if problem.row_axis is None:
        ours: dict[str, Any] = {f"fit{axis}": index for axis, index in enumerate(axes)}
    elif len(batch) > 1:
        ours = {f"response{axis}": index for axis, index in enumerate(axes)}
    else:
        ours = {"response": place if problem.response_names is None else named(problem.response_names, place)}
    return _join(columns, ours)


def fit_table(
    selection: Selection,
    columns: Mapping[str, Any],
    backend: Any,
    within: tuple[str, Sequence[str] | int | Coded] | None = None,
) -> Any:
    """A row per fit, or per fit and entry of a last axis; `within` gives that axis' name, and its labels or length."""
    fits, inner = selection.fits.ravel(), {}
    shape = selection.shape
    if within is not None:
        name, labels = within
        if not isinstance(labels, int | Coded):
            labels = named(labels, np.arange(len(labels)))
        length = labels if isinstance(labels, int) else len(labels.places)
        require_doubles(2 * fits.size * length * (len(columns) + 2), "the table")
        places = np.tile(np.arange(length), len(fits))
        inner = {name: places if isinstance(labels, int) else labels._replace(places=labels.places[places])}
        shape = (*shape, length)
    ids = identity(selection, fits)
    if within is not None:
        ids = {name: _repeat(column, shape[-1]) for name, column in ids.items()}
    values = {
        name: column if isinstance(column, Coded) else np.broadcast_to(column, shape).flatten()
        for name, column in columns.items()
    }
    return make_frame(_join(ids, inner | values), selection.problem.backend if backend is None else backend)


def row_table(selection: Selection, fits: Array, rows: Array, columns: Mapping[str, Any], backend: Any) -> Any:
    """For results by row. `fits` are flat positions among the call's; entries with -1 are left out."""
    known = fits >= 0
    values = {
        name: np.ravel(column)[known]
        for name, column in {"row" if selection.problem.windows is None else "new_row": rows, **columns}.items()
    }
    return make_frame(
        _join(identity(selection, fits[known]), values), selection.problem.backend if backend is None else backend
    )


def make_frame(columns: Mapping[str, Any], backend: Any) -> Any:
    import narwhals.stable.v2 as nw

    backend = check_choice("backend", getattr(backend, "__name__", backend), ("pandas", "polars", "pyarrow"))
    return nw.from_dict(
        {name: _series(name, column, backend) for name, column in columns.items()}, backend=backend
    ).to_native()


def _repeat(column: Any, times: int) -> Any:
    return column._replace(places=column.places.repeat(times)) if isinstance(column, Coded) else column.repeat(times)


def _join(keys: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """A key that has the name of one of our columns gives way."""
    joined = {}
    for name, column in keys.items():
        label = name
        while label in fixed or (label != name and label in keys):
            label += "_key"
        joined[label] = column
    return joined | dict(fixed)


def _series(name: str, column: Any, backend: Any) -> Any:
    import narwhals.stable.v2 as nw

    from manyfit._problem.frames import backend_of
    from manyfit._problem.series import take_rows

    if not isinstance(column, Coded):
        return column
    series = column.labels.series
    if series is None or backend_of(series) != backend:
        values = column.labels.values
        if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] not in ("ms", "us", "ns"):
            whole_days = (
                values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YMWD" and backend != "pandas"
            )
            values = values.astype("M8[D]" if whole_days else f"{values.dtype.kind}8[ms]")
        listed = values.tolist() if values.dtype.kind in "OUST" else values
        if backend == "pandas" and values.dtype == object and set(map(type, listed)) == {int, type(None)}:
            import pandas as pd

            listed = pd.array(listed)  # as floats, large keys would run together
        series = nw.new_series(name, listed, backend=backend)
        if column.labels.zone is not None:
            series = series.dt.replace_time_zone("UTC")
            with suppress(Exception):  # the libraries spell fixed offsets differently; UTC is the same instant
                series = series.dt.convert_time_zone(column.labels.zone)
    return take_rows(series, column.places).to_native()
