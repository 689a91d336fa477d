"""The names and coordinates of a problem's groups, batch and rows, whether or not its arrays had any."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Integers
from manyfit._problem.coded import Coded
from manyfit._problem.cubes.axes import Axes, Coordinate
from manyfit._problem.index import UnknownKeyError
from manyfit._problem.labels.labels import Labels, objects
from manyfit._problem.labels.matching import equal_labels
from manyfit._problem.problem import Problem


def batch_axes(problem: Problem) -> Axes:
    batch = problem.rows.batch
    if problem.dimensions is not None and problem.dimensions.batch is not None:
        return problem.dimensions.batch
    if problem.row_axis is None or len(batch) != 1:
        prefix = "fit" if problem.row_axis is None else "response"
        return Axes.numbered(tuple(f"{prefix}{axis}" for axis in range(len(batch))), batch)
    if problem.response_names is None:
        return Axes.numbered(("response",), batch)
    return Axes(("response",), {"response": Coordinate(("response",), objects(problem.response_names))})


def row_axes(problem: Problem, n: int) -> Axes:
    if problem.dimensions is not None:
        return problem.dimensions.rows
    return Axes.numbered(("row",), (n,))


def leading_axes(problem: Problem) -> Axes:
    """Of its groups or its windows, if it has any. Several keys are coordinates along one dimension."""
    given = (problem.dimensions and problem.dimensions.key_names) or (None,) * len(problem.keys)
    names = [own or name for name, own in zip(problem.keys, given, strict=True)]
    keys = dict(zip(names if len(set(names)) == len(names) else problem.keys, problem.keys.values(), strict=True))
    if (windows := problem.windows) is None:
        dims = () if not keys else tuple(keys) if len(keys) == 1 else Axes(("group",), {}).avoiding(keys).dims
        return Axes(dims, {name: Coordinate.of_labels(dims[0], labels) for name, labels in keys.items()})
    rows = row_axes(problem, len(windows.group_of_row))
    by_row = {name: labels.take(windows.group_of_row) for name, labels in keys.items()}
    by_row |= {} if windows.times is None else {windows.times.name: windows.times.labels}
    coords = {name: Coordinate.of_labels(rows.dims[0], labels) for name, labels in by_row.items()}
    return Axes(rows.dims, {**coords, **rows.coords})


def labelled_identity(batch: Axes, places: Sequence[Integers]) -> dict[str, Any]:
    """A table's column for each dimension, or for each of its levels, at those places along each."""
    columns: dict[str, Any] = {}
    for dim, own in zip(batch.dims, places, strict=True):
        names = [name for name, coordinate in batch.coords.items() if coordinate.level_of == dim] or [dim]
        for name in names:
            values = batch.labels(name)
            text = values is not None and values.dtype.kind in "UT"
            columns[str(name)] = (
                own if values is None else Coded(Labels(values.astype(object) if text else values), own)
            )
    return columns


def place_by_coordinates(problem: Problem, name: Any) -> int | None:
    """The flat place in the batch that has those labels; None if its responses go by names or positions instead."""
    dimensions = problem.dimensions
    if dimensions is None or dimensions.batch is None or not (batch := dimensions.batch).dims:
        return None
    parts = name if isinstance(name, tuple) and len(batch.dims) > 1 else (name,)
    if not dimensions.gives_names and all(isinstance(part, int | np.integer) for part in parts):
        return None
    if len(parts) != len(batch.dims):
        raise UnknownKeyError(f"a response has a label for each of {batch.dims}; got {describe(name)}")
    places = []
    for dim, size, part in zip(batch.dims, problem.rows.batch, parts, strict=True):
        labels = batch.labels(dim)
        found = np.flatnonzero(equal_labels(Labels(np.arange(size) if labels is None else labels), part, "name"))
        if len(found) != 1:
            raise UnknownKeyError(f"{len(found) or 'no'} responses have {describe(part)} as their {dim!r}")
        places.append(int(found[0]))
    return int(np.ravel_multi_index(places, problem.rows.batch))
