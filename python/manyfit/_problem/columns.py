"""Columns of numbers as the core takes them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Shape
from manyfit._problem.arrays import keeping_infinities, real_array, tolerance_of
from manyfit._problem.sparse import SparseColumns

if TYPE_CHECKING:
    from manyfit._problem.series import Column


class Columns(NamedTuple):
    blocks: list[Any]  # as in Rows
    gaps: list[Array]
    n: int
    batch: Shape
    tolerance: list[float]  # of the rank rule, one per column
    names: tuple[str, ...] | None
    offset: "Array | None" = None  # (n,), of a formula
    are_numbered: bool = False  # whether they came in a frame, labelled 0, 1, 2, ...

    @property
    def predictors(self) -> int:
        return len(self.tolerance)


class Response(NamedTuple):
    values: Any  # an array, an ArrowColumn, or a sparse matrix of SciPy
    mask: "Array | None"
    names: tuple[str, ...] | None  # of the one response, or of the columns of (n, responses)
    dtypes: "set[np.dtype[Any]] | None" = None  # in which a frame or a series stored them; else that of `values`


def array_columns(value: Any, name: str) -> Columns:
    array, mask = real_array(value, name)
    shape = array.shape
    if not shape:
        raise ValueError(f"{name} must have an axis of rows; got a scalar")
    n, p = shape[-2:] if len(shape) > 1 else (shape[0], 1)
    return Columns([array], [] if mask is None else [mask], n, shape[:-2], [tolerance_of(array.dtype)] * p, None)


def series_columns(columns: "Sequence[Column]", n: int, names: tuple[str, ...] | None) -> Columns:
    parts = [column.numbers() for column in columns]
    gaps = [mask for _, mask in parts if mask is not None]
    return Columns([values for values, _ in parts], gaps, n, (), [column.tolerance for column in columns], names)


def less_offset(y: Any, columns: Columns) -> Any:
    """For responses with their rows last."""
    if columns.offset is None:
        return y
    if isinstance(y, SparseColumns):
        return y.less(columns.offset)
    values = np.asarray(y)
    require_doubles(values.size, "the responses less their offset")
    return keeping_infinities(np.subtract, values, columns.offset)
