"""Labelled arrays that Dask holds, fitted block by block. Each block has all the rows of some of the fits."""

import copy
import math
import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from manyfit._base.blocks import as_block
from manyfit._base.caller import callers_names
from manyfit._base.options import check_integer
from manyfit._base.status import silent
from manyfit._estimators.dask_tasks import joined, without_rows
from manyfit._inference.errors.choices import Cluster, KnownSigma
from manyfit._native.rows import Rows
from manyfit._output.datasets import make_dataset
from manyfit._problem.ar1 import AR1
from manyfit._problem.arguments import read_data
from manyfit._problem.arrays import MOST_KEYS, count_axes
from manyfit._problem.cubes.arranging import arrange_arrays, arrange_formula
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array, is_dataset
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.formula.random_terms import split_formula
from manyfit._problem.formula.reading import FormulaReading
from manyfit._problem.reader import Reader
from manyfit._problem.window import Window
from manyfit._results.fit import Fit

# The attributes in which the values of some arguments hold arrays.
_HOLDERS = {Cluster: ("labels", "labels2"), Window: ("on",), AR1: ("on",), KnownSigma: ("_labelled",)}
_NAMING_ARGUMENTS = ("by", "weights", "window", "error_cov", "groups", "slopes", "cluster", "time")  # of columns
_WORD = re.compile(r"\w+")
_DOT = re.compile(r"[~+(*:-]\s*\.\s*(?![\w.])")  # that stands for all the other variables


class Slot(NamedTuple):
    """Stands for a variable that is cut into blocks."""

    place: int
    dims: tuple[Hashable, ...]
    name: Hashable
    coords: Any  # those that are the same in every block


class SlotDataset(NamedTuple):
    variables: Mapping[Hashable, Any]  # DataArrays and Slots
    coordinates: tuple[Hashable, ...]  # the names among them that are not data


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The argument, with `change` applied to it or to whatever it holds."""
    if type(value) in _HOLDERS:
        value = copy.copy(value)
        for name in _HOLDERS[type(value)]:
            setattr(value, name, _mapped(getattr(value, name), change))
        return value
    if type(value) in (list, tuple) and len(value) <= MOST_KEYS:
        return type(value)(_mapped(item, change) for item in value)
    return change(value)


def _leaves(arguments: Mapping[str, Any]) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    for name, value in arguments.items():
        _mapped(value, lambda leaf, name=name: found.append((name, leaf)))  # type: ignore[misc]
    return found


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

        arguments = {name: _mapped(value, filled) for name, value in self.arguments.items()} | options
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
        arguments = _with_names({"X": X, "y": y, **options})
        self._cubes = _arranged(arguments)
        self.row, self.batch = self._cubes.row, self._cubes.batch
        self._arrays: list[Any] = []  # of the slots
        self._slots: list[Slot] = []
        self._wanted = _Wanted(arguments)
        self._call = BlockCall(
            estimator, {name: _mapped(value, self._prepared) for name, value in arguments.items()}, self._wanted.scope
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


def has_batch(X: Any, y: Any, options: dict[str, Any]) -> bool:
    """Otherwise it is one fit or groups, whose rows may be spread over the blocks."""
    arguments = _with_names({"X": X, "y": y, **options})
    if not any(is_dataset(own) or is_data_array(own) for own in arguments.values()):
        return False
    has_dataset = isinstance(X, str) or any(map(is_dataset, arguments.values()))
    return bool(_arranged(arguments).batch) or has_dataset


def plain_arguments(X: Any, y: Any, options: dict[str, Any]) -> tuple[Any, ...]:
    """X, y, by, weights and axis, for a call with no batch whose labels `has_batch` has found to agree."""
    row = options["dim"] or (y.dims[0] if is_data_array(y) and not is_anonymous(y) else None)

    def plain(value: Any) -> Any:
        if not is_data_array(value):
            return value
        return value.transpose(row, ...).data if row in value.dims else value.data

    return *(_mapped(value, plain) for value in (X, y, options["by"], options["weights"])), options["axis"]


def _index(dims: tuple[Hashable, ...]) -> list[str]:
    return list(map(repr, dims))


def _field_values(fields: tuple[str, ...], result: Any) -> dict[str, Any]:
    return {name: own.values for name, own in result._layout(fields).variables.items()}


def _one_field(name: str, block: Any) -> Any:
    return np.asarray(block).item()[name]


def _with_names(arguments: dict[str, Any]) -> dict[str, Any]:
    """Plain arrays with axes of the batch get the names that `to_xarray` would give those."""
    has_names = arguments.get("dim") is not None
    arguments = {
        name: value.data if is_data_array(value) and is_anonymous(value) and not has_names else value
        for name, value in arguments.items()
    }
    X, y = arguments["X"], arguments["y"]
    is_stack = not is_data_array(X) and count_axes(X) > 2
    if isinstance(y, np.ndarray | da.Array) and (y.ndim > 1 or is_stack):
        y = arguments["y"] = _named_responses(y, X if is_stack else None, arguments)
    if not is_data_array(y):
        return arguments
    if is_stack:
        leading = y.dims[-np.ndim(X) + 1 : -1]
        arguments["X"] = _named(X, (*leading, y.dims[-1], "predictor"), y)

    def like_y(value: Any) -> Any:
        is_plain = not is_data_array(value) and count_axes(value) > 1
        return _named(value, y.dims[-count_axes(value) :], y) if is_plain else value

    if "weights" in arguments:
        arguments["weights"] = like_y(arguments["weights"])
    if isinstance(errors := arguments.get("error_cov"), AR1):
        arguments["error_cov"] = AR1(like_y(errors.on), errors.df)
    if isinstance(cov := arguments.get("cov"), KnownSigma) and cov._labelled is None and np.ndim(cov.sigma):
        raise ValueError("a sigma for each fit cannot be cut into blocks without names; pass it as a DataArray")
    return arguments


def _named_responses(y: Any, stack: Any, arguments: dict[str, Any]) -> Any:
    X, row = arguments["X"], arguments.get("dim")
    if row is None:
        row = X.dims[max(X.ndim - 2, 0)] if is_data_array(X) else "row"
    if stack is not None:
        y = np.broadcast_to(y, (*np.broadcast_shapes(np.shape(stack)[:-2], y.shape[:-1]), y.shape[-1]))
        dims, axis = [f"fit{at}" for at in range(y.ndim - 1)], y.ndim - 1
    else:
        axis = check_integer("axis", arguments.get("axis", 0))
        if not -y.ndim <= axis < y.ndim:
            raise ValueError(f"axis={axis} is out of range for y of shape {y.shape}")
        dims = [f"response{at}" for at in range(y.ndim - 1)] if y.ndim > 2 else ["response"]
    dims.insert(axis % y.ndim, row)
    numbered = {dim: np.arange(size) for dim, size in zip(dims, y.shape, strict=True) if dim != row or row == "row"}
    return xr.DataArray(y, numbered, dims)


def _named(value: Any, dims: tuple[Hashable, ...], y: Any) -> Any:
    """Without the axes of length 1 that broadcast against y."""
    array = xr.DataArray(value, dims=dims)
    return array.squeeze([dim for dim in dims if array.sizes[dim] == 1 != y.sizes.get(dim, 1)])


def _arranged(arguments: dict[str, Any]) -> Any:
    """The `Cubes` of the call, which has read no values. Any data that y brings become an argument."""
    reader, X, axis = Reader(), arguments["X"], check_integer("axis", arguments.get("axis", 0))
    sides = {name: value for name, value in arguments.items() if name not in ("X", "y", "data", "dim")}
    y = read_data(reader, X, arguments["y"], arguments.get("data"), dict(_side_leaves(sides)), arguments.get("dim"))
    cubes = reader.cubes
    if cubes is None:
        raise TypeError("there is no batch of fits to cut into blocks; for one fit, use manyfit.dask.ols")
    if isinstance(X, str):
        assert reader.data is not None
        used = [*(own for _, own in _leaves(sides) if isinstance(own, str)), *reader.names_in(y)]
        arrange_formula(cubes, FormulaReading(split_formula(X).fixed, reader.data, used, 1), reader.data, y, axis)
    else:
        arrange_arrays(cubes, X, y, axis)
    for name, leaf in _leaves(sides):
        if is_data_array(leaf):
            cubes.note(leaf, name)
    if (dataset := getattr(reader.data, "dataset", None)) is not None:
        arguments["y"], arguments["data"] = y, dataset
    return cubes


def _side_leaves(sides: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Those that may have rows, each under a name of its own."""
    leaves = [(name, own) for name, own in _leaves(sides) if is_data_array(own) or name in _NAMING_ARGUMENTS]
    return [(f"{name}[{at}]", own) for at, (name, own) in enumerate(leaves) if own is not None]


class _Wanted:
    """What a call may name, going by the words in it: variables of a Dataset, and names of the caller's."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._data = arguments.get("data")
        self._texts = [own for _, own in _leaves(arguments) if isinstance(own, str)]
        formula = arguments["X"] if isinstance(arguments["X"], str) else ""
        self._has_dot = bool(_DOT.search(formula))
        self._words = {word for text in self._texts for word in _WORD.findall(text)}
        known, columns = callers_names(), getattr(self._data, "variables", ())
        self.scope = {word: known[word] for word in _WORD.findall(formula) if word in known and word not in columns}

    def variables(self, dataset: Any) -> list[Hashable]:
        def is_named(name: Hashable) -> bool:
            is_word = _WORD.fullmatch(str(name))
            return str(name) in self._words if is_word else any(str(name) in text for text in self._texts)

        takes_all = self._has_dot or dataset is not self._data
        return [name for name in dataset.variables if is_named(name) or (takes_all and name in dataset.data_vars)]
