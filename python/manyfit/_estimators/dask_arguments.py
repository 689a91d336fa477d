"""The arguments of a Dask call, lazy or in memory, cut into matching pieces."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np

from manyfit._base.options import describe
from manyfit._problem.arrays import keep_kinds, may_be_frame, split_mask
from manyfit._problem.lazy.dask_inputs import together
from manyfit._problem.lazy.dask_shuffles import arbitrary_shuffles
from manyfit._problem.lazy.libraries import library_of
from manyfit._problem.lazy.order import unequal_partitions, warn_of_order

Sizes = tuple[int, ...]  # of the pieces, along the axis that is cut


def sliceable(value: Any, name: str) -> Any:
    """Frames and columns stay in their own library, which keeps their names and types."""
    library = library_of(value)
    if library not in (None, "dask"):
        raise TypeError(f"{name} is {describe(value)}, which Dask cannot run; collect it first")
    if library or value is None or isinstance(value, str | np.ndarray) or may_be_frame(value):
        return value
    if hasattr(value, "dtype") and len(getattr(value, "shape", ())):  # as in Zarr, HDF5 or xarray, and perhaps large
        return da.asanyarray(value)
    array, mask = split_mask(keep_kinds(value), name)
    return array if mask is None else np.ma.array(array, mask=mask)


def shape_of(value: Any) -> tuple[Any, ...]:
    """Of what is `sliceable`, with NaN for a length that only computing would tell."""
    if value is None or isinstance(value, str):
        return ()
    if library_of(value) and not isinstance(value, da.Array):
        return (math.nan, *value._meta.shape[1:])
    return tuple(value.shape) if hasattr(type(value), "shape") else (len(value),)


def cut(arguments: Mapping[str, Any], axes: Mapping[str, int], sizes: Sizes | None) -> dict[str, list[Any]]:
    """Equally many pieces of each argument: along its axis if it is in `axes`, and otherwise the whole again.

    Without `sizes`, those in `axes` must be Dask's, and keep the partitions that they have.
    """
    lazy = {name: value for name, value in arguments.items() if library_of(value)}
    in_memory = [name for name, value in arguments.items() if name not in lazy and shape_of(value)]
    for name, axis in axes.items():
        if sizes is not None and isinstance(lazy.get(name), da.Array) and not math.isnan(lazy[name].shape[axis]):
            lazy[name] = lazy[name].rechunk({axis: sizes})
    pieces = together(lazy, {name: axis for name, axis in axes.items() if name in lazy}).pieces
    if in_memory:
        shuffled = [name for name, value in lazy.items() if isinstance(value, da.Array) and arbitrary_shuffles(value)]
        if shuffled:
            warn_of_order(shuffled, in_memory)
    for name in axes.keys() - lazy.keys():
        assert sizes is not None
        edges = itertools.pairwise([0, *itertools.accumulate(sizes)])
        pieces[name] = [_constant(_slice(arguments[name], axes[name], slice(*edge))) for edge in edges]
    counts = {name: len(pieces[name]) for name in axes}
    if len(set(counts.values())) > 1:
        raise unequal_partitions({name: f"{count} partitions" for name, count in counts.items()})
    count = max(counts.values(), default=1)
    for name in arguments.keys() - axes.keys():
        pieces[name] = (pieces[name] if name in lazy else [_constant(arguments[name])]) * count
    return pieces


def _constant(value: Any) -> Any:
    return value if value is None or isinstance(value, str) else dask.delayed(value, traverse=False)


def _slice(value: Any, axis: int, part: slice) -> Any:
    if hasattr(type(value), "iloc"):
        return value.iloc[part] if axis == 0 else value.iloc[:, part]
    return value[part] if axis == 0 else np.asanyarray(value)[(slice(None),) * axis + (part,)]
