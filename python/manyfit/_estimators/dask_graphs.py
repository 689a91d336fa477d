"""The Dask graphs behind manyfit.dask."""

import math
from typing import Any

import dask
import dask.array as da
import numpy as np

from manyfit._base.options import check_integer
from manyfit._base.types import Shape
from manyfit._estimators import dask_tasks
from manyfit._estimators.dask_arguments import Sizes, cut, shape_of, sliceable
from manyfit._problem.arrays import MOST_KEYS
from manyfit._problem.lazy.order import KNOWN_LENGTHS
from manyfit._problem.lazy_inputs import has_rows
from manyfit._problem.reader import column_names

_FAN_IN = 8


def compute(tasks: list[Any], *, progress: bool = False) -> list[Any]:
    if not progress:
        return list(dask.compute(*tasks))
    from dask.diagnostics import ProgressBar

    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    if hasattr(client, "gather"):
        from distributed import progress as show

        show(futures := client.compute(tasks))
        return list(client.gather(futures))
    with ProgressBar():
        return list(dask.compute(*tasks))


def merge_tree(totals: list[Any]) -> Any:
    while len(totals) > 1:
        totals = [dask.delayed(dask_tasks.merged)(*totals[at : at + _FAN_IN]) for at in range(0, len(totals), _FAN_IN)]
    return totals[0]


def partition_totals(X: Any, y: Any, by: Any, weights: Any, options: dict[str, Any]) -> list[Any]:
    """An accumulator for each partition of the rows."""
    given = dask.delayed(options, traverse=False)
    return [dask.delayed(dask_tasks.accumulate)(*part, given) for part in row_partitions(X, y, by, weights)]


def row_partitions(X: Any, y: Any, by: Any, weights: Any) -> list[tuple[Any, ...]]:
    """The four arguments for each partition. Beside a formula, y is its data."""
    if not any(map(dask.is_dask_collection, (X, y))):
        raise TypeError("X or y must be a Dask frame or array; for data in memory, use manyfit.ols")
    y_name = "data" if isinstance(X, str) else "y"
    arguments = {"X": sliceable(X, "X"), y_name: sliceable(y, y_name), "weights": sliceable(weights, "weights")}
    rows = next((shape[0] for shape in map(shape_of, arguments.values()) if shape and not math.isnan(shape[0])), None)
    keys = _keys_in(by, rows, has_names=isinstance(X, str))
    key_names = ["by"] if len(keys) == 1 else [f"by[{place}]" for place in range(len(keys))]
    arguments |= {name: sliceable(key, name) for name, key in zip(key_names, keys, strict=True)}
    with_rows = {name: value for name, value in arguments.items() if value is not None and not isinstance(value, str)}
    pieces = cut(arguments, dict.fromkeys(with_rows, 0), _row_sizes(with_rows))
    own_keys = pieces["by"] if len(keys) == 1 else map(list, zip(*(pieces[name] for name in key_names), strict=True))
    return list(zip(pieces["X"], pieces[y_name], own_keys, pieces["weights"], strict=True))


def _keys_in(by: Any, rows: int | None, *, has_names: bool) -> list[Any]:
    """A list is several keys, unless it is itself the labels. A partition's few rows could not tell which."""
    if not isinstance(by, list | tuple) or not by:
        return [by]
    if isinstance(by[0], tuple) and len(by) == rows != len(by[0]):  # a compound key for each row
        return list(zip(*by, strict=True))
    has_column = any(map(has_rows, by[:MOST_KEYS]))
    return list(by) if has_column or (has_names and column_names(by)) else [by]


def _row_sizes(arguments: dict[str, Any]) -> Sizes | None:
    """Those of the most finely divided Dask array that knows its own."""
    shapes = {name: shape_of(value) for name, value in arguments.items()}
    for name, shape in shapes.items():
        if not shape:
            raise ValueError(f"{name} must have a value for each row; got a scalar")
    known = {name: shape[0] for name, shape in shapes.items() if not math.isnan(shape[0])}
    arrays = (arguments[name] for name in known if isinstance(arguments[name], da.Array))
    leader = max(arrays, key=lambda array: array.numblocks[0], default=None)
    if leader is None:
        if known:
            raise ValueError(
                f"{next(iter(known))} is in memory, and the lengths of the Dask partitions are unknown; make it a "
                f"column of the Dask frame, or pass {KNOWN_LENGTHS}"
            )
        return None
    needed = next(iter(known.values()))
    for name, rows in known.items():
        if rows != needed:
            raise ValueError(f"{name} has {rows} rows where {needed} are needed")
    return tuple(leader.chunks[0])


def stack_blocks(X: Any, y: Any, weights: Any, axis: Any, options: dict[str, Any]) -> tuple[list[Any], int]:
    """A fit for each block of a stack or of many responses, and the batch axis along which they lie.

    Nothing is broadcast here, where Dask would drop masks: what lacks that axis goes whole to every block.
    """
    axis = check_integer("axis", axis)
    arguments = {name: sliceable(value, name) for name, value in {"X": X, "y": y, "weights": weights}.items()}
    shapes = {name: shape_of(value) for name, value in arguments.items()}
    own_axes = _stack_axes(shapes) if len(shapes["X"]) > 2 else _response_axes(shapes, axis)
    batch = _batch_shape({name: tuple(shapes[name][own] for own in axes) for name, axes in own_axes.items()})

    def spanning(along: int) -> dict[str, int]:
        """Each argument's own axis, if it has that of the batch in full. They line up from the last."""
        back = len(batch) - along
        found = {name: axes[-back] for name, axes in own_axes.items() if len(axes) >= back}
        return {name: own for name, own in found.items() if shapes[name][own] == batch[along]}

    def sizes(along: int) -> Sizes:
        arrays = {name: own for name, own in spanning(along).items() if isinstance(arguments[name], da.Array)}
        return max((arguments[name].chunks[own] for name, own in arrays.items()), key=len, default=(batch[along],))

    along = max(range(len(batch)), key=lambda other: len(sizes(other)))
    pieces = cut(arguments, spanning(along), sizes(along))
    given = dask.delayed(options | {"axis": axis}, traverse=False)
    parts = zip(pieces["X"], pieces["y"], pieces["weights"], strict=True)
    return [dask.delayed(dask_tasks.fit_block)(*part, given) for part in parts], along


def _stack_axes(shapes: dict[str, Shape]) -> dict[str, list[int]]:
    """Of each argument, those that belong to the batch."""
    return {name: list(range(len(shape) - (2 if name == "X" else 1))) for name, shape in shapes.items()}


def _response_axes(shapes: dict[str, Shape], axis: int) -> dict[str, list[int]]:
    """As `_stack_axes`, for many responses on one design."""
    y, weights = shapes["y"], shapes["weights"]
    if not -len(y) <= axis < len(y):
        raise ValueError(f"axis={axis} is out of range for y of shape {y}")
    axes = [other for other in range(len(y)) if other != axis % len(y)]
    if len(weights) <= 1:
        return {"y": axes}
    if len(weights) != len(y) or any(abs(own - other) > 0 for own, other in zip(weights, y, strict=True)):  # NaN passes
        raise ValueError(f"weights must have one axis, or the shape of y, {y}; got {weights}")
    return {"y": axes, "weights": axes}


def _batch_shape(shapes: dict[str, Shape]) -> Shape:
    """From each argument's part of it."""
    for name, shape in shapes.items():
        if any(map(math.isnan, shape)):
            raise ValueError(f"the number of fits in {name} is unknown; pass {KNOWN_LENGTHS}")
    X, y, weights = (shapes.get(name, ()) for name in ("X", "y", "weights"))
    try:
        batch = np.broadcast_shapes(X, y)
    except ValueError:
        raise ValueError(f"the leading axes of X, {X}, and of y, {y}, do not broadcast") from None
    if len(weights) > len(batch) or any(
        own not in (1, full) for own, full in zip(weights[::-1], batch[::-1], strict=False)
    ):
        raise ValueError(f"the leading axes of weights, {weights}, do not broadcast to those of the fits, {batch}")
    return batch
