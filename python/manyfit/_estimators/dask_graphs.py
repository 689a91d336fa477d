"""The Dask graphs behind manyfit.dask."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from manyfit._base.options import check_integer
from manyfit._estimators import dask_tasks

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
    leader = next((value for value in (X, y) if dask.is_dask_collection(value)), None)
    if leader is None:
        raise TypeError("X or y must be a Dask frame or array; for data in memory, use manyfit.ols")
    count = leader.numblocks[0] if isinstance(leader, da.Array) else leader.npartitions

    given = dask.delayed(options, traverse=False)
    arguments = {"X": X, "y": y, "by": by, "weights": weights}
    parts = zip(*(pieces_of(value, leader, count, name) for name, value in arguments.items()), strict=True)
    return [dask.delayed(dask_tasks.accumulate)(*part, given) for part in parts]


def pieces_of(value: Any, leader: Any, count: int, name: str) -> list[Any]:
    """An argument, for each of the `count` partitions of `leader`."""
    if value is None or isinstance(value, str):
        return [value] * count
    is_list = name == "by" and isinstance(value, list | tuple)
    if is_list and all(isinstance(key, str) or np.ndim(key) == 1 for key in value[:9]):
        each = (pieces_of(key, leader, count, "each key in by") for key in value)
        return [list(keys) for keys in zip(*each, strict=True)]
    return _row_pieces(value, leader, count, name)


def _row_pieces(value: Any, leader: Any, count: int, name: str) -> list[Any]:
    sizes = leader.chunks[0] if isinstance(leader, da.Array) and not np.isnan(leader.shape[0]) else None
    if not dask.is_dask_collection(value) and sizes is not None:
        value = da.asanyarray(value)
    if isinstance(value, da.Array):
        if sizes is not None and value.shape[:1] != leader.shape[:1] and not np.isnan(value.shape[0]):
            raise ValueError(f"{name} has {value.shape[0]} rows where {leader.shape[0]} are needed")
        rows = {0: sizes} if sizes is not None and not np.isnan(value.shape[0]) else {}
        found = list(value.rechunk(rows | dict.fromkeys(range(1, value.ndim), -1)).to_delayed().ravel())
    else:
        found = list(value.to_delayed()) if dask.is_dask_collection(value) else []
    if len(found) != count:
        raise ValueError(f"{name} must be a Dask collection in the same {count} partitions as the data")
    return found


def stack_blocks(X: Any, y: Any, weights: Any, axis: Any, options: dict[str, Any]) -> tuple[list[Any], int]:
    """A fit for each block of a stack or of many responses, and the batch axis along which they lie."""
    axis, y = check_integer("axis", axis), da.asanyarray(y)
    if stacked := np.ndim(X) > 2:
        X = da.asanyarray(X)
        try:
            batch = np.broadcast_shapes(X.shape[:-2], y.shape[:-1])
        except ValueError:
            raise ValueError(
                f"the leading axes of X, {X.shape[:-2]}, and of y, {y.shape[:-1]}, do not broadcast"
            ) from None
        leader = X = da.broadcast_to(X, batch + X.shape[-2:]) if X.shape[:-2] != batch else X
        y = da.broadcast_to(y, batch + y.shape[-1:])
        axes = list(range(len(batch)))
    else:
        if not -y.ndim <= axis < y.ndim:
            raise ValueError(f"axis={axis} is out of range for y of shape {y.shape}")
        leader, axes = y, [other for other in range(y.ndim) if other != axis % y.ndim]
    along = max(axes, key=lambda other: leader.numblocks[other])

    def blocks(array: Any) -> list[Any]:
        chunks = dict.fromkeys(range(array.ndim), -1) | {along: leader.chunks[along]}
        return list(array.rechunk(chunks).to_delayed().ravel())

    def repeated(value: Any) -> list[Any]:
        return [dask.delayed(value)] * leader.numblocks[along]

    if np.ndim(weights) > 1 and not stacked and np.shape(weights) != y.shape:
        raise ValueError(f"weights must have one axis, or the shape of y, {y.shape}; got {np.shape(weights)}")
    own = np.ndim(weights) > 1
    parts = zip(
        blocks(X) if stacked else repeated(X),
        blocks(y),
        blocks(da.broadcast_to(da.asanyarray(weights), y.shape)) if own else repeated(weights),
        strict=True,
    )
    given = dask.delayed(options | {"axis": axis}, traverse=False)
    return [dask.delayed(dask_tasks.fit_block)(*part, given) for part in parts], axes.index(along)
