"""The factors of a formula that read a cube of a Dataset, and so differ from fit to fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manyfit._base.blocks import block_scope
from manyfit._problem.arrays import real_array, tolerance_of
from manyfit._problem.columns import Response
from manyfit._problem.cubes.dataset import DatasetFrame
from manyfit._problem.cubes.matching import Cubes
from manyfit._problem.formula.dependence import Dependence, Inspection
from manyfit._problem.formula.factors import Categories, Factor, Groups, Numbers
from manyfit._problem.grouping import encode
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels


class CubeValue(NamedTuple):
    numbers: Numbers  # whose values are (*batch, n, columns)
    unrolled: Numbers  # the same, as its code gave them
    inspection: Inspection | None  # of its code


def evaluate_on_cubes(factor: Factor, data: DatasetFrame, groups: Groups, threads: int) -> CubeValue:
    """A plain variable stays a view. Code sees the fits' rows end to end, each fit being a group."""
    if factor.expression is None:
        values, _ = real_array(data.cube(factor.text), data.where(factor.text))
        numbers = Numbers([factor.text], values[..., None], None, tolerance_of(values.dtype))
        return CubeValue(numbers, numbers, None)
    frame, shape = data.unrolled(factor.variables)

    def fits_and_groups() -> list[Key]:
        fits, keys = math.prod(shape[:-1]), groups()
        parts = [np.repeat(np.arange(fits), shape[-1])]
        parts += [] if keys is None else [np.tile(encode(keys, threads)[0], fits)]
        return [Key(part, labels=Labels(part)) for part in parts]

    value = factor.evaluate(frame, threads, fits_and_groups)
    if isinstance(value, Categories):
        raise ValueError(
            f"{factor.text} is a factor that differs from fit to fit, which a formula cannot code; write an indicator "
            "for each level, as in I(g == 'a')"
        )
    inspection = Inspection(factor, value, frame)
    if value.trace is not None and value.trace.dependence == Dependence.NEIGHBOURS:
        raise ValueError(
            f"{factor.text} reads neighbouring rows, which may be another fit's; use lag(), lead() or diff(), or "
            f"compute it as a variable of {data.argument}"
        )
    if block_scope() is not None and not inspection.stays_within_groups():
        raise ValueError(
            f"{factor.text} depends on the other fits, so it would differ from one block to the next; compute it as a "
            f"variable of {data.argument} first"
        )
    values = value.values if value.gaps is None else value.at(slice(None))
    return CubeValue(
        value._replace(values=np.reshape(values, (*shape, len(value.names))), gaps=None), value, inspection
    )


def cube_responses(parts: Sequence[Numbers], cubes: Cubes) -> Response:
    """Several are copied side by side, along a new dimension."""
    names = [name for part in parts for name in part.names]
    arrays = [
        part.values if np.ndim(part.values) > 2 else part.at(slice(None)).reshape(cubes.row_count, len(part.names))
        for part in parts
    ]
    if len(names) == 1:
        return Response(cubes.as_y(arrays[0][..., 0]), None, None)
    columns = [column for own in arrays for column in np.moveaxis(own, -1, 0)]
    return Response(cubes.as_responses(columns, names), None, None)
