"""Reads the arguments that all estimators share, and decides the layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manyfit._input.arrays import float_array, has_nan, real_array
from manyfit._input.columns import Columns, read_columns
from manyfit._input.grouping import group_rows, key_names, read_keys
from manyfit._input.rows import Rows
from manyfit._options import check_choice, check_flag, check_integer
from manyfit._types import Array, Shape


@dataclass(slots=True)
class Problem:
    rows: Rows
    intercept: bool
    tolerance: list[float]  # of the rank rule, one per column of X
    column_names: tuple[str, ...] | None
    keys: dict[str, Array]
    row_axis: int | None  # of many responses; None for one response or a stack

    @property
    def names(self) -> tuple[str, ...]:
        columns = self.column_names or tuple(f"x{j}" for j in range(len(self.tolerance)))
        return ("Intercept", *columns) if self.intercept else columns


def read_problem(
    X: Any, y: Any, *, by: Any, weights: Any, intercept: Any, axis: Any, missing: Any, threads: int
) -> Problem:
    intercept = check_flag("intercept", intercept)
    axis = check_integer("axis", axis)
    check_choice("missing", missing, ("drop", "raise"))
    columns = read_columns(X, "X")
    response, response_mask = real_array(y, "y")
    batch, row_axis = _layout(columns, response.shape, axis)

    def rows_last(array: Array) -> Array:
        return array if row_axis is None or array.ndim == 1 else np.moveaxis(array, row_axis, -1)

    if weights is not None:
        weights = rows_last(_read_weights(weights, columns, response.shape, batch))
    response_gaps = [] if response_mask is None else [rows_last(response_mask)[..., None]]
    if missing == "raise":
        _refuse_missing("X", columns.blocks, columns.gaps)
        _refuse_missing("y", [response], response_gaps)
        _refuse_missing("weights", [] if weights is None else [weights], [])

    groups, keys = None, {}
    if by is not None:
        if columns.batch:
            raise ValueError("by cannot be used with a stack (an X of three axes or more); pass X as (n, p)")
        labels = read_keys(by, columns.n)
        groups, first = group_rows(labels, threads)
        keys = {name: key.labels_at(first) for name, key in zip(key_names(labels), labels, strict=True)}
    rows = Rows(columns.blocks, rows_last(response), weights, columns.gaps + response_gaps, columns.n, batch, groups)
    return Problem(rows, intercept, columns.tolerance, columns.names, keys, row_axis)


def _layout(columns: Columns, shape: Shape, axis: int) -> tuple[Shape, int | None]:
    """The batch shape, and the row axis if y holds many responses."""
    n = columns.n
    if not shape:
        raise ValueError(f"y must have a value for each of the {n} rows of X; got a scalar")
    if len(shape) > 1 and not columns.batch:
        if not -len(shape) <= axis < len(shape):
            raise ValueError(f"axis={axis} is out of range for y of shape {shape}")
        if shape[axis] != n:
            raise ValueError(
                f"X has {n} rows, but y of shape {shape} has {shape[axis]} along axis={axis}; "
                "set axis to the one that holds y's rows"
            )
        axis %= len(shape)
        return shape[:axis] + shape[axis + 1 :], axis
    if axis not in (0, -1, len(shape) - 1):
        raise ValueError(f"axis={axis} applies to many responses only; here the rows are y's last axis")
    if shape[-1] != n:
        raise ValueError(f"X has {n} rows, but y of shape {shape} has {shape[-1]}; they must match")
    if columns.batch == shape[:-1]:
        return columns.batch, None
    try:
        return np.broadcast_shapes(columns.batch, shape[:-1]), None
    except ValueError:
        raise ValueError(
            f"the leading axes of X, {columns.batch}, and of y, {shape[:-1]}, do not broadcast; "
            "a stack is X (..., n, p) with y (..., n)"
        ) from None


def _read_weights(value: Any, columns: Columns, like_y: Shape, batch: Shape) -> Array:
    weights, mask = real_array(value, "weights")
    allowed = [(columns.n,), like_y, (*batch, columns.n) if columns.batch else like_y]
    if weights.shape not in allowed:
        shapes = " or ".join(map(str, dict.fromkeys(allowed)))
        raise ValueError(f"weights must have shape {shapes}; got {weights.shape}")
    # What lies under a mask may be negative.
    return weights if mask is None else float_array(value, "weights")


def _refuse_missing(name: str, arrays: list[Array], gaps: list[Array]) -> None:
    if any(map(has_nan, arrays)) or any(mask.any() for mask in gaps):
        raise ValueError(f"{name} has missing values and missing='raise'; fill them, or use missing='drop'")
