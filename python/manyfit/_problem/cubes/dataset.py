"""A Dataset as a frame: its variables and coordinates are the columns."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array
from manyfit._problem.cubes.matching import Cubes
from manyfit._problem.frames import Frame
from manyfit._problem.series import Column


class DatasetFrame(Frame):
    """Its `Cubes` must have been arranged before any column is read.

    A variable with other dimensions than the rows is a cube: it is no column, and only `cube` gives it.
    """

    def __init__(self, dataset: Any, argument: str, cubes: Cubes) -> None:
        super().__init__({}, argument)
        self.dataset, self.cubes = dataset, cubes
        self._variables = {str(name): name for name in (*dataset.data_vars, *dataset.coords)}
        self._places = {name: place for place, name in enumerate(self._variables)}
        self.index = None

    @property
    def names(self) -> list[str]:
        return list(map(str, self.dataset.data_vars))

    @property
    def label_names(self) -> list[str]:
        return [name for name in self._variables if self.variable(name).ndim == 1 and not self.is_cube(name)]

    def __contains__(self, name: str) -> bool:
        """It also has xarray's parts of times, such as ``time.month``."""
        if name in self._variables:
            return True
        times, _, part = name.rpartition(".")
        accessor = getattr(self.variable(times), "dt", None) if times in self._variables else None
        return isinstance(getattr(type(accessor), part, None), property)

    def __len__(self) -> int:
        if self.cubes.row is None and len(self.dataset.dims) == 1:
            (self.cubes.row,) = self.dataset.dims
        if self.cubes.row not in self.dataset.dims:
            dims = tuple(self.dataset.dims)
            raise ValueError(f"{self.argument} has the dimensions {dims}; name that of the rows in dim=")
        return int(self.dataset.sizes[self.cubes.row])

    def variable(self, name: str) -> Any:
        """Its DataArray."""
        self.require(name)
        return self.dataset[self._variables.get(name, name)]

    def where(self, name: str) -> str:
        return f"variable {name!r} of {self.argument}"

    def variables(self, names: Iterable[str]) -> dict[str, Any]:
        """By how an error speaks of each."""
        return {self.where(name): self.variable(name) for name in names}

    def may_be_boolean(self, name: str) -> bool:
        return bool(self.variable(name).dtype.kind in "bO")

    def is_cube(self, name: str) -> bool:
        return not self.cubes.is_by_row(self.variable(name))

    def cube(self, name: str) -> Array:
        """(*batch, n), with length 1 along what it lacks of the batch."""
        return self.cubes.by_fit(self.variable(name), self.where(name))

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            variable = self.variable(name)
            values = np.broadcast_to(self.cubes.by_row(variable, self.where(name)), len(self))
            self._columns[name] = column_from(variable, values, name, self.where(name))
        return self._columns[name]

    def unrolled(self, names: Iterable[str]) -> tuple[Frame, tuple[int, ...]]:
        """A copy of those variables with the rows of one fit after another, and the shape that they then have."""
        arrays = {name: self.cube(name) for name in names}
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        require_doubles((len(arrays) + 2) * int(np.prod(shape)), "the values of the formula's code")
        columns = {name: _as_column(np.broadcast_to(array, shape).ravel()) for name, array in arrays.items()}
        return Frame(columns, self.argument), shape


def column_from(array: Any, values: Array, name: str, where: str) -> Column:
    """`values` are those of the DataArray, which alone knows any categories."""
    if str(array.dtype) != "category":
        return Column(_as_column(values), name, where)
    import pandas as pd

    return Column(pd.Series(values, dtype=array.dtype), name, where)


def _as_column(values: Array) -> Array:
    """In a dtype that pandas has."""
    if values.dtype.kind in "UST":
        return values.astype(object)
    return values.astype(values.dtype.newbyteorder("="), copy=False)
