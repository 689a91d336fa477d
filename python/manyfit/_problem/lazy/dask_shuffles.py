"""The shuffles behind Dask collections, and what can still pair rows that went through different ones.

A shuffle through disk or between workers gives its rows in the order in which they happened to arrive.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from manyfit._problem.lazy.order import unpaired

# In the keys of their tasks.
_ARBITRARY = re.compile(r"(diskshuffle|shuffle-barrier)-.*")
_REPEATABLE = re.compile(r"taskshuffle-|simpleshuffle-|broadcastjoin-")


def arbitrary_shuffles(source: Any) -> frozenset[str]:
    """Of an array, or of a frame's expression once Dask has chosen how to run it."""
    return frozenset(found[0] for name in _task_names(source) if (found := _ARBITRARY.search(name)))


def is_shuffled(source: Any) -> bool:
    """Whether in an arbitrary order, or in one that only repeats."""
    return any(_ARBITRARY.search(name) or _REPEATABLE.search(name) for name in _task_names(source))


def _task_names(source: Any) -> set[str]:
    return {
        str(key[0] if isinstance(key, tuple) else key)
        for layer in _layers(source)
        for key, task in layer.items()
        # Rechunking between workers has a barrier too, but puts every element in its place.
        if type(getattr(task, "spec", None)).__name__ != "ArrayRechunkSpec"
    }


def _layers(source: Any) -> Iterator[Mapping[Any, Any]]:
    """Those that could decide the order of the rows."""
    if hasattr(type(source), "chunks"):
        yield from (layer for layer in source.dask.layers.values() if layer.is_materialized())
        return
    from dask.dataframe.dask_expr._expr import Blockwise, Elemwise

    waiting = [source]
    seen = set()
    while waiting:
        step = waiting.pop()
        if step._name in seen:
            continue
        seen.add(step._name)
        parts = step.dependencies()
        if not isinstance(step, Blockwise):
            yield step._layer()
        elif isinstance(step, Elemwise):
            # A total or a table to look values up in goes whole to every partition, and moves no row.
            parts = [part for part in parts if part.npartitions == step.npartitions and part.ndim]
        waiting.extend(parts)


def labels_of(piece: Any) -> Any:
    """The index of a pandas object, if it tells the rows apart; otherwise None.

    Integers without a name do not: a merge numbers its rows afresh, in whatever order they came.
    """
    index = piece if hasattr(type(piece), "get_level_values") else getattr(piece, "index", None)
    if index is None or (index.dtype.kind in "iu" and index.name is None) or not index.is_unique:
        return None
    return index


def require_same_labels(names: Sequence[str], pieces: tuple[Any, ...]) -> tuple[Any, ...]:
    """Passes on pandas objects whose indexes show that their rows match."""
    labels = [labels_of(piece) for piece in pieces]
    if any(map(len, pieces)) and not all(own is not None and own.equals(labels[0]) for own in labels):
        raise shuffled_apart(names)
    return pieces


def shuffled_apart(names: Sequence[str]) -> ValueError:
    return unpaired(
        names,
        "Dask shuffles them apart, as for a merge, set_index or groupby, and no index shows that they match",
        "pass columns of one Dask frame, not arrays made from them, or persist() that frame before taking them from it",
    )
