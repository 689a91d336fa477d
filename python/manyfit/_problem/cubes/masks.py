"""Selecting fits by a labelled mask."""

from typing import Any

import numpy as np

from manyfit._problem.cubes.axes import Axes
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array
from manyfit._problem.cubes.matching import Cubes


def is_labelled_mask(value: Any) -> bool:
    return is_data_array(value) and value.dtype.kind == "b" and value.ndim > 0 and not is_anonymous(value)


def by_position(parts: tuple[Any, ...], axes: Axes, shape: tuple[int, ...]) -> tuple[Any, ...]:
    """An index with labelled masks among its parts, as NumPy would need it."""
    cubes = Cubes(None, gives_names=False)
    cubes.expect_fits(axes, shape)
    if len(parts) == 1:
        (mask,) = parts
        if set(mask.dims).isdisjoint(axes.dims):  # it was not made from these fits, so its names say nothing
            return parts
        values = cubes.aligned(mask, "the mask", axes.dims)
        if mask.ndim > 1:
            return (np.broadcast_to(values, shape),)
        return tuple(values.ravel() if dim in mask.dims else slice(None) for dim in axes.dims)
    widths = [0 if part is None or part is ... else np.ndim(part) if _is_mask(part) else 1 for part in parts]
    widths = [len(shape) - sum(widths) if part is ... else own for part, own in zip(parts, widths, strict=True)]
    plain, ends = list(parts), np.cumsum(widths)
    for place, part in enumerate(parts):
        if is_labelled_mask(part) and not set(part.dims).isdisjoint(axes.dims):
            plain[place] = cubes.aligned(part, "the mask", axes.dims[ends[place] - widths[place] : ends[place]])
    return tuple(plain)


def _is_mask(part: Any) -> bool:
    return not isinstance(part, slice) and np.asarray(part).dtype.kind == "b"
