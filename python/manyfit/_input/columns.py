"""The predictors, from an array or a frame."""

from typing import Any, NamedTuple

from manyfit._input.arrays import real_array
from manyfit._types import Array, Shape

DEFAULT_TOLERANCE = 1e-12
_COARSE_TOLERANCE = {2: 2.0**-10, 4: 2.0**-23}  # the machine epsilon of float16 and float32


class Columns(NamedTuple):
    blocks: list[Array]  # as in Rows
    gaps: list[Array]
    n: int
    batch: Shape
    tolerance: list[float]  # of the rank rule, one per column
    names: tuple[str, ...] | None


def tolerance_of(dtype: Any) -> float:
    return _COARSE_TOLERANCE.get(dtype.itemsize, DEFAULT_TOLERANCE) if dtype.kind == "f" else DEFAULT_TOLERANCE


def read_columns(value: Any, name: str) -> Columns:
    array, mask = real_array(value, name)
    shape = array.shape
    if not shape:
        raise ValueError(f"{name} must have an axis of rows; got a scalar")
    n, p = shape[-2:] if len(shape) > 1 else (shape[0], 1)
    return Columns([array], [] if mask is None else [mask], n, shape[:-2], [tolerance_of(array.dtype)] * p, None)
