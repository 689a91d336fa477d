"""Lays arrays with named dimensions out as the flat columns of a table, behind what identifies each fit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.status import Status
from manyfit._base.types import Array, Integers, Shape
from manyfit._native import core
from manyfit._problem.coded import Coded, join_columns
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.index import Index
from manyfit._problem.labels.labels import Labels

Flat = dict[str, Any]  # arrays of one axis that nothing else holds, or Coded, all of one length


class Column(NamedTuple):
    values: Array  # S + dims; without S if it is the same for all fits
    dims: tuple[str, ...] = ()
    labels: Labels | None = None  # of which the values are places
    is_own: bool = False  # whether nothing else holds the values, so that a table need not copy them

    @classmethod
    def of_names(cls, names: Sequence[Any], dim: str) -> "Column":
        """One along a dimension, the same for all fits."""
        places = np.arange(len(names), dtype=np.min_scalar_type(-len(names)))
        return cls(places, (dim,), Labels(np.fromiter(names, object, len(names))))

    @classmethod
    def of_status(cls, status: Array) -> "Column":
        """In words, such as ``"RANK_DEFICIENT|NO_RESIDUAL_DF"``."""
        present = np.union1d(0, np.flatnonzero(np.bincount(np.ravel(status))))
        words = np.array([Status(int(flags)).name for flags in present], object)
        return cls(np.searchsorted(present, status), (), Labels(words))

    def take(self, dim: str, places: Sequence[int]) -> "Column":
        if dim not in self.dims:
            return self
        taken = np.take(self.values, np.array(places, int), self.dims.index(dim) - len(self.dims))
        return self._replace(values=taken, is_own=True)


def by_fit(index: Index, columns: Mapping[str, Column], *, with_times: bool = False, threads: int = 0) -> Flat:
    """A row for each fit, and within it for each entry along the columns' dimensions."""
    dims = max((column.dims for column in columns.values()), key=len, default=())
    sizes = {
        dim: size
        for column in columns.values()
        for dim, size in zip(column.dims[::-1], np.shape(column.values)[::-1], strict=False)
    }
    shape, fits = (*index.shape, *(sizes[dim] for dim in dims)), index.fits.ravel()
    require_doubles(2 * math.prod(shape) * (len(columns) + 2), "the table")
    flat: Flat = {}
    for name, column in columns.items():
        values = _laid_out(column, dims, shape, threads)
        flat[name] = values if column.labels is None else Coded(column.labels, values)
    identity = index.identity(fits)
    if with_times:
        identity |= {_free_name(name, identity): column for name, column in index.times(fits).items()}
    each = math.prod(sizes.values())
    return join_columns({name: _repeat(column, each, threads) for name, column in identity.items()}, flat)


def _laid_out(column: Column, dims: tuple[str, ...], shape: Shape, threads: int) -> Array:
    absent = [at - len(dims) for at, dim in enumerate(dims) if dim not in column.dims]
    values = np.expand_dims(column.values, absent)
    if column.is_own and values.shape == shape:
        return values.reshape(-1)
    spread = np.broadcast_to(values, shape)
    varying = [axis for axis, stride in enumerate(spread.strides) if stride and shape[axis] > 1]
    if not varying or not spread.size or spread.dtype.kind not in "biuf":
        return spread.flatten()
    first, end = varying[0], varying[-1] + 1
    inner = spread[(0,) * first + (...,) + (0,) * (len(shape) - end)].reshape(-1)
    return core.repeated(inner, each=math.prod(shape[end:]), times=math.prod(shape[:first]), threads=threads)


def by_row(index: FitIndex, fits: Integers, rows: Integers, columns: Mapping[str, Array]) -> Flat:
    """For results by row. `fits` are flat positions among the call's; entries with -1 are left out."""
    known = fits >= 0
    values = {name: np.ravel(column)[known] for name, column in {index.row_column: rows, **columns}.items()}
    return join_columns(index.identity(fits[known]), values)


def take_rows(flat: Flat, rows: Any) -> Flat:
    return {
        name: column._replace(places=column.places[rows]) if isinstance(column, Coded) else column[rows]
        for name, column in flat.items()
    }


def _repeat(column: Any, each: int, threads: int) -> Any:
    if not isinstance(column, Coded):
        return core.repeated(column, each=each, times=1, threads=threads)
    return column if each == 1 else column._replace(places=_repeat(column.places, each, threads))


def _free_name(name: str, taken: Mapping[str, Any]) -> str:
    return _free_name(f"{name}_key", taken) if name in taken else name
