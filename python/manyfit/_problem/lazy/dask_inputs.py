"""Dask frames, series and arrays in one graph, so that whatever they share runs once."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import dask
import numpy as np
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from manyfit._problem.alignment import UNLABELLED, restarts
from manyfit._problem.lazy.dask_shuffles import (
    arbitrary_shuffles,
    is_shuffled,
    labels_of,
    require_same_labels,
    shuffled_apart,
)
from manyfit._problem.lazy.order import Collected, unequal_partitions


class Together(NamedTuple):
    pieces: dict[str, list[Any]]  # delayed
    sources: dict[str, Any]  # each array, and each frame's expression as it will run


def is_array(value: Any) -> bool:
    """Of a Dask collection."""
    return hasattr(type(value), "chunks")


def collect_dask(inputs: Mapping[str, Any]) -> dict[str, Collected]:
    graph = together(inputs, {})
    values = dask.compute(*(graph.pieces[name][0] for name in inputs))
    found = {}
    for name, value in zip(inputs, values, strict=True):
        source = graph.sources[name]
        value = _marked_if_renumbered(value, inputs[name])
        if not is_shuffled(source):
            found[name] = Collected(value, is_repeatable=True, is_expected=True)
            continue
        labels = labels_of(value)
        is_sorted = labels is not None and labels.is_monotonic_increasing
        found[name] = Collected(value, is_sorted or not arbitrary_shuffles(source), labels is not None)
    return found


def _marked_if_renumbered(value: Any, lazy: Any) -> Any:
    """After read_csv or a merge, Dask numbers each partition's rows from 0. Such an index labels nothing."""
    index = getattr(value, "index", None)
    if index is None or index.dtype.kind not in "iu" or index.name is not None or index.is_unique:
        return value
    if restarts(index) >= lazy.npartitions:  # so some partition's own rows are out of order, or repeat
        return value
    value = value.copy(deep=False)
    value.attrs = value.attrs | {UNLABELLED: True}
    return value


def together(inputs: Mapping[str, Any], axes: Mapping[str, int]) -> Together:
    """The pieces of each input, or a ValueError if their rows might not match.

    Those named in `axes` stay divided along that axis, into equally many pieces. Each other one is a single piece.
    Frames must be all of one kind or all of the other.
    """
    arrays = {name: value for name, value in inputs.items() if is_array(value)}
    frames = {
        name: value if name in axes else value.repartition(npartitions=1)
        for name, value in inputs.items()
        if name not in arrays
    }
    counts = {name: array.numblocks[axes[name]] for name, array in arrays.items() if name in axes}
    array_shuffles = set(map(arbitrary_shuffles, arrays.values()))
    sources: dict[str, Any] = {}
    choice = None
    for plan in _plans(frames, whole=frames.keys().isdisjoint(axes)):
        sources = arrays | (dict(zip(frames, plan.args, strict=True)) if frames else {})
        counts |= {name: sources[name].npartitions for name in frames if name in axes}
        if len(set(counts.values())) > 1:
            continue
        shuffles = array_shuffles | {arbitrary_shuffles(sources[name]) for name in frames if len(inputs) > 1}
        if len(shuffles) <= 1:
            choice = plan, sources, True
            break
        choice = choice or (plan, sources, False)
    if choice is None:
        raise unequal_partitions({name: f"{count} partitions" for name, count in counts.items()})
    plan, sources, is_paired = choice
    if arrays and not is_paired:
        raise shuffled_apart(list(inputs))
    pieces = _frame_pieces(list(frames), plan, is_paired=is_paired) if frames else {}
    # Optimising arrays apart from frames could copy a task that they share.
    blocks = _blocks(arrays, optimise=not frames)
    pieces |= {name: _array_pieces(own, axes.get(name)) for name, own in blocks.items()}
    return Together(pieces, sources)


def _plans(frames: Mapping[str, Any], *, whole: bool) -> Iterator[Any]:
    """One expression for the frames' partitions side by side, optimised in several ways, the best first.

    Dask joins small Parquet partitions by how many columns are read, and may copy a shuffle to move a filter or a
    choice of columns before it. Either can part frames that the caller had aligned.
    """
    if not frames:
        yield None
        return
    from dask.dataframe.dask_expr._expr import are_co_aligned

    packed = _packed(frames.values())
    tuned = packed.optimize(fuse=False)
    if whole or are_co_aligned(*tuned.args):
        yield tuned
    for untuned in (packed.simplify(), packed):
        if _runs_untuned(untuned):
            yield untuned.lower_completely()
    yield tuned  # an array made from a frame has the joined partitions


def _runs_untuned(expression: Any) -> bool:
    """Whether it keeps all its rows if Dask does not join small partitions.

    A repartition by size, set_index and sort_values measure each partition of their input while the plan is made. They
    measure the joined ones, and would then drop those that they did not count.
    """
    from dask.dataframe.dask_expr import new_collection

    measured = [
        step.frame
        for step in expression.walk()
        if type(step).__name__ in ("SetIndex", "SortValues")
        or ("partition_size" in step._parameters and step.operand("partition_size") is not None)
    ]
    # Dask joins the partitions of a file only if some step reads them.
    readers = [_packed([new_collection(own)]) for own in measured]
    return all(own.optimize(fuse=False).npartitions == own.lower_completely().npartitions for own in readers)


def _packed(frames: Iterable[Any]) -> Any:
    import dask.dataframe as dd

    options = {"meta": (None, object), "enforce_metadata": False, "clear_divisions": True}
    return dd.map_partitions(_side_by_side, *frames, **options).expr


def _side_by_side(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _frame_pieces(names: list[str], plan: Any, *, is_paired: bool) -> dict[str, list[Any]]:
    from dask.dataframe.dask_expr import new_collection
    from dask.dataframe.dask_expr._expr import optimize_blockwise_fusion

    def partitions(expression: Any) -> list[Any]:
        return list(new_collection(optimize_blockwise_fusion(expression)).to_delayed(optimize_graph=False))

    if len(names) == 1:  # which spares a task for each partition
        return {names[0]: partitions(plan.args[0])}
    packs = partitions(plan)
    if not is_paired:
        packs = [dask.delayed(require_same_labels)(names, pack) for pack in packs]
    return {name: [pack[place] for pack in packs] for place, name in enumerate(names)}


def _blocks(arrays: Mapping[str, Any], *, optimise: bool) -> dict[str, Any]:
    """For each, a NumPy array of its delayed blocks. `dask.optimize` would take the arrays one by one."""
    if arrays and optimise:
        import dask.array as da

        graph = HighLevelGraph.merge(*(array.dask for array in arrays.values()))
        keys = list(flatten([array.__dask_keys__() for array in arrays.values()]))
        layer = f"together-{uuid.uuid4().hex}"
        graph = HighLevelGraph.from_collections(layer, da.Array.__dask_optimize__(graph, keys))
        return {name: _delayed_blocks(array, graph, layer) for name, array in arrays.items()}
    return {name: _delayed_blocks(array, array.dask, array.name) for name, array in arrays.items()}


def _delayed_blocks(array: Any, graph: Any, layer: str) -> Any:
    blocks = (Delayed(key, graph, layer=layer) for key in flatten(array.__dask_keys__()))
    return np.fromiter(blocks, object).reshape(array.numblocks)


def _array_pieces(blocks: Any, axis: int | None) -> list[Any]:
    """Joining blocks, unlike rechunking, needs no sizes."""
    from dask.array.core import concatenate3

    slabs = [blocks] if axis is None else np.split(blocks, blocks.shape[axis], axis)
    return [slab.item() if slab.size == 1 else dask.delayed(concatenate3)(slab.tolist()) for slab in slabs]
