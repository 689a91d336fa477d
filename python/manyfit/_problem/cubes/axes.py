"""Named dimensions with their coordinates, as plain data, and what a selection leaves of them."""

from collections.abc import Container, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Integers, Shape
from manyfit._problem.labels.labels import Labels, is_missing
from manyfit._problem.labels.naming import spelled
from manyfit._problem.labels.times import as_times, has_calendar


class Coordinate(NamedTuple):
    dims: tuple[Hashable, ...]
    values: Any  # an array, which is Dask's only on its way to a lazy Dataset
    attrs: Mapping[str, Any] = {}
    level_of: Hashable | None = None  # the dimension in whose MultiIndex it is a level

    @classmethod
    def of_labels(cls, dim: Hashable, labels: Labels) -> "Coordinate":
        """In a type that a NetCDF file can hold: numbers, times or text."""
        values = labels.values
        if values.dtype.kind != "O":
            return cls((dim,), values)
        gaps = is_missing(values)
        if labels.family in ("numbers", None):
            return cls((dim,), np.where(gaps, np.nan, values).astype(float))
        if labels.family == "times":
            return cls((dim,), as_times(labels, labels, "the keys"))
        if has_calendar(values):  # xarray encodes those
            return cls((dim,), values)
        text = values if labels.family == "text" else np.array(list(map(str, spelled(labels))), object)
        return cls((dim,), np.where(gaps, "", text))


class Axes(NamedTuple):
    dims: tuple[Hashable, ...]
    coords: Mapping[Hashable, Coordinate]

    @classmethod
    def numbered(cls, dims: tuple[Hashable, ...], shape: Shape) -> "Axes":
        return cls(dims, {dim: Coordinate((dim,), np.arange(size)) for dim, size in zip(dims, shape, strict=True)})

    def labels(self, dim: Hashable) -> "Array | None":
        """The dimension's own coordinate, if it has one."""
        return self.coords[dim].values if dim in self.coords else None

    def joined(self, inner: "Axes") -> "Axes":
        """These, and then those. A name that both use is the inner one's."""
        outer = self.avoiding({*inner.dims, *inner.coords})
        return Axes((*outer.dims, *inner.dims), {**outer.coords, **inner.coords})

    def beside(self, other: "Axes") -> "Axes":
        """In one Dataset with those. A name that means something else there gives way."""

        def agrees(name: Hashable) -> bool:
            own, theirs = self.coords[name], other.coords[name]
            return own.dims == theirs.dims and (own.values is theirs.values or same_values(own.values, theirs.values))

        return self.avoiding({name for name in self.coords if name in other.coords and not agrees(name)})

    def avoiding(self, taken: Container[Hashable]) -> "Axes":
        """With ``_key`` after each name that is taken."""
        own = {*self.dims, *self.coords}

        def free(name: Any) -> Any:
            label = name
            while label in taken or (label != name and label in own):
                label = f"{label}_key"
            return label

        coords = {
            free(name): old._replace(dims=tuple(map(free, old.dims)), level_of=old.level_of and free(old.level_of))
            for name, old in self.coords.items()
        }
        return Axes(tuple(map(free, self.dims)), coords)

    def at(self, shape: Shape, positions: Integers, stray: str = "fit") -> "Axes":
        """Of the entries at those flat positions in an array of that shape.

        An axis of the positions that runs along just one dimension keeps its name. Any other is named after `stray`.
        """
        if not positions.size:
            return self._of_nothing(shape, positions.shape, stray)
        places = np.unravel_index(positions, shape) if shape else ()
        runs = [{axis for axis in range(own.ndim) if np.diff(own, axis=axis).any()} for own in places]
        return self._picked(places, runs, self._names(runs, positions.shape, stray))

    def at_points(self, shape: Shape, positions: Integers, dim: str) -> "Axes":
        """The same, where all the entries lie along new dimensions."""
        dims = _stray_names(dim, positions.ndim, self.dims)
        return self._picked(np.unravel_index(positions, shape), [set(range(positions.ndim))] * len(shape), dims)

    def _of_nothing(self, shape: Shape, selected: Shape, stray: str) -> "Axes":
        """No position tells what was selected, unless it is a whole dimension or none of it."""
        if len(selected) != len(shape):
            return Axes(_stray_names(stray, len(selected), self.dims), {})
        kept = {dim: size for dim, size, whole in zip(self.dims, selected, shape, strict=True) if size in (0, whole)}
        coords = {
            name: own._replace(values=own.values[(*(slice(kept[dim]) for dim in own.dims), ...)])
            for name, own in self.coords.items()
            if kept.keys() >= set(own.dims)
        }
        return Axes(self.dims, coords)

    def _names(self, runs: list[set[int]], selected: Shape, stray: str) -> tuple[Hashable, ...]:
        """`runs` has, for each dimension, the axes of the selection along which its place changes."""
        owners: dict[int, int] = {}
        for axis in range(len(selected)):
            moving = [at for at, own in enumerate(runs) if axis in own]
            if len(moving) == 1 and runs[moving[0]] == {axis}:
                owners[axis] = moving[0]
        for axis in (axis for axis, size in enumerate(selected) if size == 1):  # it may be any that stands still
            low = max((at for other, at in owners.items() if other < axis), default=-1)
            high = min((at for other, at in owners.items() if other > axis), default=len(runs))
            if still := [at for at in range(low + 1, high) if not runs[at] and at not in owners.values()]:
                owners[axis] = still[0]
        strays = iter(_stray_names(stray, len(selected) - len(owners), self.dims))
        return tuple(self.dims[owners[axis]] if axis in owners else next(strays) for axis in range(len(selected)))

    def _picked(self, places: tuple[Any, ...], runs: list[set[int]], dims: tuple[Hashable, ...]) -> "Axes":
        coords = {}
        for name, own in self.coords.items():
            sources = [self.dims.index(dim) for dim in own.dims]
            axes = {axis for at in sources for axis in runs[at]} | {dims.index(dim) for dim in own.dims if dim in dims}
            along = tuple(slice(None) if axis in axes else 0 for axis in range(len(dims)))
            values = own.values[(*(np.asarray(places[at])[along] for at in sources), ...)]
            level_of = own.level_of if own.level_of in dims else None
            coords[name] = Coordinate(tuple(dims[axis] for axis in sorted(axes)), values, own.attrs, level_of)
        return Axes(dims, coords)


def same_values(first: Array, second: Array) -> bool:
    return first.shape == second.shape and bool(((first == second) | (first != first)).all())


def _stray_names(stem: str, count: int, taken: Container[Hashable]) -> tuple[Hashable, ...]:
    names = (stem,) if count == 1 else tuple(f"{stem}{axis}" for axis in range(count))
    return _stray_names(f"selected_{stem}", count, taken) if any(name in taken for name in names) else names
