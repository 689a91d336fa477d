"""The arguments of a call on cubes that Dask holds, made ready for cutting into blocks. No values are read."""

import copy
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from manyfit._base.caller import callers_names
from manyfit._base.options import check_integer
from manyfit._inference.errors.choices import Cluster, KnownSigma
from manyfit._problem.ar1 import AR1
from manyfit._problem.arguments import read_data
from manyfit._problem.arrays import MOST_KEYS, count_axes
from manyfit._problem.cubes.arranging import arrange_arrays, arrange_formula
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array, is_dataset
from manyfit._problem.formula.random_terms import split_formula
from manyfit._problem.formula.reading import FormulaReading
from manyfit._problem.reader import Reader
from manyfit._problem.window import Window

# The attributes in which the values of some arguments hold arrays.
_HOLDERS = {Cluster: ("labels", "labels2"), Window: ("on",), AR1: ("on",), KnownSigma: ("_labelled",)}
_NAMING_ARGUMENTS = ("by", "weights", "window", "error_cov", "groups", "slopes", "cluster", "time")  # of columns
_WORD = re.compile(r"\w+")
_DOT = re.compile(r"[~+(*:-]\s*\.\s*(?![\w.])")  # that stands for all the other variables


def mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """The argument, with `change` applied to it or to whatever it holds."""
    if type(value) in _HOLDERS:
        value = copy.copy(value)
        for name in _HOLDERS[type(value)]:
            setattr(value, name, mapped(getattr(value, name), change))
        return value
    if type(value) in (list, tuple) and len(value) <= MOST_KEYS:
        return type(value)(mapped(item, change) for item in value)
    return change(value)


def _leaves(arguments: Mapping[str, Any]) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    for name, value in arguments.items():
        mapped(value, lambda leaf, name=name: found.append((name, leaf)))  # type: ignore[misc]
    return found


def has_batch(X: Any, y: Any, options: dict[str, Any]) -> bool:
    """Otherwise it is one fit or groups, whose rows may be spread over the blocks."""
    arguments = with_names({"X": X, "y": y, **options})
    if not any(is_dataset(own) or is_data_array(own) for own in arguments.values()):
        return False
    has_dataset = isinstance(X, str) or any(map(is_dataset, arguments.values()))
    return bool(arranged(arguments).batch) or has_dataset


def plain_arguments(X: Any, y: Any, options: dict[str, Any]) -> tuple[Any, ...]:
    """X, y, by, weights and axis, for a call with no batch whose labels `has_batch` has found to agree."""
    row = options["dim"] or (y.dims[0] if is_data_array(y) and not is_anonymous(y) else None)

    def plain(value: Any) -> Any:
        if not is_data_array(value):
            return value
        return value.transpose(row, ...).data if row in value.dims else value.data

    return *(mapped(value, plain) for value in (X, y, options["by"], options["weights"])), options["axis"]


def with_names(arguments: dict[str, Any]) -> dict[str, Any]:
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


def arranged(arguments: dict[str, Any]) -> Any:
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


class Wanted:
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
