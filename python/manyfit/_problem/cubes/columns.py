"""Labelled arguments as the columns and responses of a problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._problem.arrays import real_array
from manyfit._problem.columns import Columns, Response, array_columns
from manyfit._problem.cubes.kinds import is_dataset
from manyfit._problem.cubes.matching import Cubes


def variables_in(variables: Mapping[Any, Any], argument: str) -> dict[str, Any]:
    """Those of a Dataset, by how an error speaks of each."""
    if not variables:
        raise ValueError(f"{argument} is a Dataset with no variables")
    return {f"variable {name!r} of {argument}": own for name, own in variables.items()}


def labelled_columns(value: Any, argument: str, cubes: Cubes) -> Columns:
    """Of a DataArray, or of each variable of a Dataset."""
    if not is_dataset(value):
        return array_columns(cubes.as_columns(value, argument), argument)._replace(names=cubes.column_names(value))
    return variable_columns(value.data_vars, argument, cubes)


def variable_columns(variables: Mapping[Any, Any], argument: str, cubes: Cubes) -> Columns:
    parts = [
        array_columns(cubes.by_row(own, where) if cubes.is_by_row(own) else cubes.by_fit(own, where)[..., None], where)
        for where, own in variables_in(variables, argument).items()
    ]
    batch = np.broadcast_shapes(*(part.batch for part in parts))
    blocks, tolerance = [part.blocks[0] for part in parts], [part.tolerance[0] for part in parts]
    return Columns(blocks, [], parts[0].n, batch, tolerance, tuple(map(str, variables)))


def labelled_response(value: Any, argument: str, cubes: Cubes) -> Response:
    """The variables of a Dataset are copied side by side, along a new dimension."""
    if not is_dataset(value):
        values = real_array(cubes.like_y(value, argument, is_y=argument == "y"), argument)[0]
        has_name = cubes.gives_names and values.ndim == 1 and isinstance(value.name, str)
        return Response(values, None, (value.name,) if has_name else None)
    if argument != "y":
        raise TypeError(f"{argument} is a Dataset; pass one of its variables")
    arrays = [real_array(cubes.by_fit(own, where), where)[0] for where, own in variables_in(value, argument).items()]
    return Response(cubes.as_responses(arrays, list(map(str, value.data_vars))), None, None)


def labelled_column(array: Any, argument: str, cubes: Cubes) -> tuple[Any, Any]:
    """A label or a time for each row; and if the array gives its name, the same as a `Column`."""
    values = cubes.by_row(array, argument)
    if not cubes.gives_names or not isinstance(array.name, str) or values.ndim != 1:
        return values, None
    from manyfit._problem.cubes.dataset import column_from

    return values, column_from(array, values, array.name, argument)
