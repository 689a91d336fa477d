"""Labelled arrays that Dask holds, fitted block by block. Each block has all the rows of some of the fits."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from manyfit._base.blocks import as_block
from manyfit._base.status import silent
from manyfit._estimators.dask_cube_arguments import Wanted, arranged, mapped, with_names
from manyfit._estimators.dask_tasks import joined, without_rows
from manyfit._native.rows import Rows
from manyfit._output.datasets import make_dataset
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.cubes.kinds import is_data_array, is_dataset
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fit import Fit


class Slot(NamedTuple):
    """Stands for a variable that is cut into blocks."""

    place: int
    dims: tuple[Hashable, ...]
    name: Hashable
    coords: Any  # those that are the same in every block


class SlotDataset(NamedTuple):
    variables: Mapping[Hashable, Any]  # DataArrays and Slots
    coordinates: tuple[Hashable, ...]  # the names among them that are not data


class BlockCall(NamedTuple):
    """What a worker needs to fit one block."""

    estimator: Callable[..., Any]
    arguments: Mapping[str, Any]  # with Slots
    scope: Mapping[str, Any]

    def fit(self, arrays: tuple[Any, ...], **options: Any) -> Any:
        def filled(value: Any) -> Any:
            if isinstance(value, SlotDataset):
                variables = {name: filled(own).variable for name, own in value.variables.items()}
                return xr.Dataset(variables).set_coords(value.coordinates)
            if isinstance(value, Slot):
                return xr.DataArray(arrays[value.place], value.coords, value.dims, value.name)
            return value

        arguments = {name: mapped(value, filled) for name, value in self.arguments.items()} | options
        with as_block(self.scope):
            return self.estimator(arguments.pop("X"), arguments.pop("y"), **arguments)


class BlockResult:
    """Dask would look inside a tuple or a dict."""

    def __init__(self, call: BlockCall, row: Hashable, keep: Callable[[Any], Any], axes: int) -> None:
        self._call, self._row, self._keep, self._axes = call, row, keep, axes

    def __call__(self, *arrays: Any) -> Any:
        result = np.empty((1,) * self._axes, object)
        with silent():
            result[(0,) * self._axes] = self._keep(self._call.fit(arrays, dim=self._row))
        return result


class CubeBlocks:
    def __init__(self, estimator: Callable[..., Any], X: Any, y: Any, options: dict[str, Any]) -> None:
        arguments = with_names({"X": X, "y": y, **options})
        self._cubes = arranged(arguments)
        self.row, self.batch = self._cubes.row, self._cubes.batch
        self._arrays: list[Any] = []  # of the slots
        self._slots: list[Slot] = []
        self._wanted = Wanted(arguments)
        self._call = BlockCall(
            estimator, {name: mapped(value, self._prepared) for name, value in arguments.items()}, self._wanted.scope
        )
        self._arrays, self._chunks = self._in_common_chunks()
        # One made-up fit shows the terms, the keys and the fields, and any fault in the call, before a cube is read.
        made_up = tuple(map(self._stand_in, self._slots, self._arrays))
        with silent():
            self._example = self._call.fit(made_up, **({"dim": self.row} if self._cubes.gives_names else {}))

    def _stand_in(self, slot: Slot, array: Any) -> Any:
        """Positive and ascending, as weights and times must be, where the dtype has room."""
        shape = [1 if dim in self.batch else size for dim, size in zip(slot.dims, array.shape, strict=True)]
        counts = np.arange(1, math.prod(shape) + 1).reshape(shape)
        if array.dtype.kind in "iu":
            counts = np.minimum(counts, np.iinfo(array.dtype).max, dtype=float)
        return counts.astype(array.dtype)

    def _prepared(self, value: Any) -> Any:
        """Whatever has a dimension of the batch becomes a slot, and all else is computed."""
        if is_dataset(value):
            names = self._wanted.variables(value)
            variables = {name: self._prepared(value[name]) for name in names}
            return SlotDataset(variables, tuple(name for name in names if name in value.coords))
        if not is_data_array(value):
            return value.compute() if dask.is_dask_collection(value) else value
        coords = {dim: value[dim].variable for dim in value.dims if dim not in self.batch and dim in value.indexes}
        if set(value.dims).isdisjoint(self.batch):
            return xr.DataArray(value.variable.compute(), coords, name=value.name)
        self._arrays.append(value.variable.to_base_variable().chunk().data)
        self._slots.append(Slot(len(self._slots), value.dims, value.name, coords))
        return self._slots[-1]

    def _in_common_chunks(self) -> tuple[list[Any], dict[Hashable, tuple[int, ...]]]:
        """Those of the largest. If its rows are in pieces, the blocks shrink to keep to Dask's size of a chunk."""
        chunks: dict[Hashable, tuple[int, ...]] = {}
        for slot in sorted(self._slots, key=lambda own: -self._arrays[own.place].size):
            array, is_cut = self._arrays[slot.place], [dim in self.batch for dim in slot.dims]
            if any(count > 1 and not cut for count, cut in zip(array.numblocks, is_cut, strict=True)):
                array = array.rechunk(tuple("auto" if cut else -1 for cut in is_cut))
            for dim, own in zip(slot.dims, array.chunks, strict=True):
                if dim in self.batch and len(chunks.get(dim, ())) < 2:
                    chunks[dim] = own
        pairs = zip(self._slots, self._arrays, strict=True)
        return [array.rechunk(tuple(chunks.get(dim, -1) for dim in slot.dims)) for slot, array in pairs], chunks

    def _results(self, keep: Callable[[Any], Any]) -> Any:
        """A Dask array of objects, with keep(result) for each block."""
        fit_block = BlockResult(self._call, self.row, keep, len(self.batch))
        if not self._slots:
            return da.from_delayed(dask.delayed(fit_block)(), (), object)
        pairs = [part for slot, own in zip(self._slots, self._arrays, strict=True) for part in (own, _index(slot.dims))]
        return da.blockwise(
            fit_block,
            _index(self.batch),
            *pairs,
            concatenate=True,
            adjust_chunks=dict.fromkeys(_index(self.batch), 1),
            meta=np.empty((0,) * len(self.batch), object),
            token="manyfit-block",
        )

    def to_xarray(self, fields: tuple[str, ...]) -> Any:
        if not hasattr(self._example, "_layout"):
            raise TypeError(f"estimator must give a result of manyfit; got a {type(self._example).__name__}")
        layout, results = self._example._layout(fields), self._results(partial(_field_values, fields))
        variables = {}
        for name, own in layout.variables.items():
            dims = (*own.dims, *own.own_dims)
            index = [*_index(own.dims), *(f"own {dim}" for dim in own.own_dims)]
            sizes = zip(index, dims, own.values.shape, strict=True)
            values = da.blockwise(
                partial(_one_field, name),
                index,
                results,
                _index(self.batch),
                new_axes={at: size for at, dim, size in sizes if at not in _index(self.batch)},
                adjust_chunks=dict(zip(_index(self.batch), map(self._chunks.get, self.batch), strict=True)),
                meta=np.empty((0,) * len(dims), own.values.dtype),
                token=f"manyfit-{name}",
            )
            variables[name] = own._replace(values=values)
        whole = self._cubes.axes(self.batch, with_scalars=True, lazily=True).coords
        by_row = any(self.row in own.dims for own in variables.values())
        rows = self._cubes.axes((self.row,), lazily=True).coords if by_row else {}
        return make_dataset(layout._replace(variables=variables, coords={**layout.coords, **rows, **whole}))

    def fit(self, compute: Callable[[list[Any]], list[Any]]) -> Fit:
        """Of least squares, gathered in memory."""
        blocks = self._results(without_rows).to_delayed()
        fits = np.empty(blocks.size, object)
        fits[:] = [block.item() for block in compute(blocks.ravel().tolist())]
        fits, problem = fits.reshape(blocks.shape), self._example._index.problem.without_rows()
        first = len(problem.rows.shape) - len(problem.rows.batch)
        for axis in reversed(range(fits.ndim)):
            gathered = np.empty(fits.shape[:-1], object)
            for place in np.ndindex(gathered.shape):
                gathered[place] = joined(fits[place].tolist(), first + axis)
            fits = gathered
        fit: Fit = fits.item()
        own, named = problem.dimensions, self._cubes.axes(self.batch, with_scalars=True)
        batch = Axes(own.batch.dims, {**own.batch.coords, **named.coords})
        rows = Rows.absent(fit.shape[0] if first else None, fit.shape[first:])
        return type(fit)(FitIndex(replace(problem, rows=rows, dimensions=own._replace(batch=batch))), **fit._held)


def _index(dims: tuple[Hashable, ...]) -> list[str]:
    return list(map(repr, dims))


def _field_values(fields: tuple[str, ...], result: Any) -> dict[str, Any]:
    return {name: own.values for name, own in result._layout(fields).variables.items()}


def _one_field(name: str, block: Any) -> Any:
    return np.asarray(block).item()[name]
