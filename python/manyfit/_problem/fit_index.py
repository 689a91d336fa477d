"""The index of the fits of a `Problem`: their keys, their responses and their rows."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.options import describe
from manyfit._base.plain_data import State
from manyfit._base.status import warn
from manyfit._base.types import Array, Floats, Integers, Shape
from manyfit._native import core
from manyfit._native.rows import Groups, Rows
from manyfit._problem.coded import Coded, join_columns, named
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.fit_axes import batch_axes, labelled_identity, leading_axes, place_by_coordinates, row_axes
from manyfit._problem.grouping import group_rows, in_order_of
from manyfit._problem.index import Index, UnknownKeyError, first_place, place_of_response, require_response
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.matching import equal_labels, match_labels
from manyfit._problem.labels.naming import spelled
from manyfit._problem.problem import Problem
from manyfit._problem.sparse import SparseColumns
from manyfit._problem.window_bounds import WindowGroups, Windows


class FitIndex(Index):
    """The call's fits run over its groups, if it has any, and then over the batch of responses or of a stack."""

    row_column = "row"  # the name, in a table by row, of the rows' numbers
    _group_axes = 1  # decides where axes of length 1 could be either groups or responses

    def __init__(self, problem: Problem, fits: "Integers | None" = None) -> None:
        self.problem, self.backend, self._fits = problem, problem.backend, fits

    @property
    def whole_shape(self) -> Shape:  # type: ignore[override]
        return self.problem.rows.shape

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_group_axes": self._group_axes}

    def state(self) -> State:
        from manyfit._problem.stored import describe_problem

        return {"problem": describe_problem(self.problem), "group_axes": self._group_axes} | super().state()

    @classmethod
    def from_state(cls, state: State, trust: bool) -> "FitIndex":
        from manyfit._problem.stored import rebuild_problem

        problem = rebuild_problem(state["problem"], trust)
        kind = FitIndex if problem.windows is None else WindowIndex
        index = kind(problem, cls._checked_fits(state, problem.rows.shape))
        index._group_axes = int(state.get("group_axes") != 0)
        return index

    def select(self, where: Any) -> tuple[Self, Integers]:
        part, positions = super().select(where)
        first = where[0] if isinstance(where, tuple) and where else where
        if isinstance(first, int | np.integer):
            part._group_axes = 0
        return part, positions

    @property
    def names(self) -> tuple[str, ...]:
        return self.problem.names

    @property
    def spans_groups(self) -> bool:
        """Whether the call had groups, and no single one has been selected since."""
        return bool(self.problem.keys) and self._group_axes > 0

    @property
    def wider_terms(self) -> dict[str, range]:
        design, first = self.problem.design, int(self.problem.intercept)
        terms = () if design is None else design.terms
        return {term.name: range(first + term.columns.start, first + term.columns.stop) for term in terms}

    @property
    def _per_group(self) -> int:
        return max(1, math.prod(self.problem.rows.batch))

    @cached_property
    def _factors(self) -> "tuple[Integers, Integers] | None":
        """For groups: the groups on the leading axes and the responses on the others, if the fits are such a table."""
        rows = self.problem.rows
        if self._fits is None:
            return np.arange(rows.shape[0]), np.arange(math.prod(rows.batch)).reshape(rows.batch)
        if not rows.batch:
            return self._fits, np.zeros((), np.int64)
        group, response = np.divmod(self._fits, self._per_group)
        if group.size == 0:  # with no group left, any responses will do
            has_no_group = self._group_axes and self.shape[0] == 0
            return (np.zeros(0, np.int64), np.zeros(self.shape[1:], np.int64)) if has_no_group else None
        ndim = self._fits.ndim
        for split in (min(self._group_axes, ndim), *range(ndim + 1)):
            groups = np.asarray(group.reshape(*group.shape[:split], -1)[..., 0])
            responses = np.asarray(response[(0,) * split])
            if (group.T == groups.T).all() and (response == responses).all():
                return groups, responses
        return None

    def factors(self, purpose: str) -> tuple[Integers, Integers]:
        if self._factors is None:
            raise ValueError(
                f"{purpose} needs the same responses for each group; select with fit[groups][:, responses]"
            )
        return self._factors

    def _key_places(self, leading: Integers) -> Integers:
        """The places among the keys of places on the call's first axis."""
        return leading

    @cached_property
    def _selected_keys(self) -> "Integers | None":
        """The places among the call's keys of the selected groups, in their shape; None for all."""
        if self._fits is None or not self.problem.keys:
            return None
        return np.asarray(
            self._key_places(self._fits // self._per_group if self._factors is None else self._factors[0])
        )

    @property
    def keys(self) -> dict[str, Array]:
        if (places := self._selected_keys) is None:
            return {name: labels.given for name, labels in self.problem.keys.items()}
        return {name: labels.given[places, ...] for name, labels in self.problem.keys.items()}

    def _flat_keys(self) -> list[Labels]:
        places = self._selected_keys
        return [labels if places is None else labels.take(places.ravel()) for labels in self.problem.keys.values()]

    @property
    def row_counts(self) -> "Integers | None":
        """Broadcasts to S: the rows of each fit, missing ones included. None if they are not known."""
        counts = self.problem.row_counts
        return counts if counts is None or not counts.ndim else counts[self.fits // self._per_group]

    def identity(self, fits: Integers) -> dict[str, Any]:
        problem, batch = self.problem, self.problem.rows.batch
        if problem.rows.groups is None or not batch:
            leading, place = fits, fits  # only one of them is used
        else:
            leading, place = np.divmod(fits, self._per_group)
        columns = self._leading_columns(leading)
        if not batch:
            return columns
        axes = np.unravel_index(place, batch) if len(batch) > 1 and place.size else [place] * len(batch)
        if problem.dimensions is not None and problem.dimensions.gives_names and problem.dimensions.batch is not None:
            return join_columns(columns, labelled_identity(problem.dimensions.batch, axes))
        if problem.row_axis is not None and len(batch) == 1:
            return join_columns(columns, {"response": named(problem.response_names, place)})
        prefix = "fit" if problem.row_axis is None else "response"
        return join_columns(columns, {f"{prefix}{axis}": places for axis, places in enumerate(axes)})

    def _leading_columns(self, leading: Integers) -> dict[str, Any]:
        places = self._key_places(leading) if self.problem.keys else leading
        return {name: Coded(labels, places) for name, labels in self.problem.keys.items()}

    def _whole_axes(self) -> Axes:
        return leading_axes(self.problem).joined(batch_axes(self.problem))

    def row_axes(self) -> Axes:
        """Of the arrays that are shaped like y."""
        problem, whole = self.problem, self.problem.rows
        batch, rows = batch_axes(problem), row_axes(problem, whole.n)
        if self._fits is not None and whole.groups is None:
            batch = batch.at(whole.batch, self._fits)
        elif self._fits is not None and whole.groups is not None:
            groups, responses = self.factors("a result by row")
            batch = batch.at(whole.batch, responses)
            rows = rows.at((whole.n,), np.unique(whole.groups.take(groups.ravel()).places()))
        dims, at = list(batch.dims), problem.y_row_axis
        dims.insert(len(dims) if at is None else at, rows.dims[0])
        return Axes(tuple(dims), {**rows.coords, **batch.coords})

    def find_group(self, key: Any) -> Any:
        keys = self.problem.keys
        if not keys:
            return super().find_group(key)
        is_one_tuple = isinstance(key, tuple) and [labels.family for labels in keys.values()] == ["tuples"]
        parts = key if isinstance(key, tuple | list) and not is_one_tuple else (key,)
        if len(parts) != len(keys):
            raise ValueError(f"key must have a value for each of {', '.join(keys)}; got {describe(key)}")
        found = np.logical_and.reduce(
            [equal_labels(labels, part, "key") for labels, part in zip(keys.values(), parts, strict=True)]
        )
        found = found if self._selected_keys is None else found[self._selected_keys, ...]
        if not found.any():
            raise UnknownKeyError(f"no group has the key {describe(key)}; see fit.keys")
        return found if self._factors is None else self._fits_of_key(found)

    def _fits_of_key(self, found: Array) -> Any:
        """`found` marks one key among `keys`."""
        return first_place(found)

    def find_response(self, name: Any) -> Any:
        problem = self.problem
        shape = () if problem.row_axis is None else problem.rows.batch
        if (place := place_by_coordinates(problem, name)) is not None:
            shape = problem.rows.batch
        elif problem.row_axis is None and problem.rows.batch and problem.response_names is None:
            raise ValueError("a stack has one response, with no name; select its fits by position, as in fit[0]")
        else:
            place = place_of_response(name, problem.response_names, shape)
        if not shape:
            return ...
        if self._fits is None:
            return (..., *map(int, np.unravel_index(place, shape)))
        if problem.rows.groups is None:
            found = self._fits == place
        elif self.shape[:1] == (0,) and all(self.shape[1:]):  # no group is left to have it
            return (slice(None), *[0] * (len(self.shape) - 1))
        elif self._factors is None:  # not every group has it
            found = self._fits % self._per_group == place
            require_response(found, name)
            return found
        else:
            found = np.asarray(self._factors[1] == place)
        require_response(found, name)
        return (..., *first_place(found))

    def match_groups(self, keys: list[Key], threads: int) -> tuple[Groups, Integers]:
        """The groups of new rows that have a fit, and the positions of those fits."""
        if not self.problem.keys:
            raise ValueError("by was given, but the fit has no groups; leave it out")
        known, responses = self.factors("predict(by=...)")
        keys = in_order_of(list(self.problem.keys), keys)
        groups, first = group_rows(keys, threads)
        labels, wanted = self._flat_keys(), [key.labels_at(first) for key in keys]
        places = match_labels(labels, wanted, "by", threads)
        found = np.flatnonzero(places >= 0)
        if len(places) and len(labels[0]) and not len(found):
            warn(
                f"no key in by is a key of the fit, so every prediction is NaN; by has keys {_example(wanted)}, "
                f"and the fit {_example(labels)}"
            )
        return groups.take(found), self.positions.reshape(known.size, *responses.shape)[places[found]]

    def rows(self) -> Rows:
        """The rows of the selected fits, in input order."""
        rows = self.problem.rows
        if self._fits is None:
            return rows
        if rows.groups is None:
            return take_batch(rows, self._fits)
        groups, responses = self.factors("a result by row")
        return take_batch(self._rows_of(rows.groups.take(groups.ravel())), responses)

    def _rows_of(self, groups: Groups) -> Rows:
        kept, order = np.unique(groups.places(), return_inverse=True)
        taken = self.problem.rows.map_arrays(
            lambda array, trailing: array[..., kept] if trailing == 1 else array[..., kept, :]
        )
        return taken._replace(
            n=len(kept), groups=Groups(np.cumsum(groups.length) - groups.length, groups.length, order)
        )

    def like_y(self, rows: Rows, trailing: Shape = ()) -> tuple[Array, Array]:
        """A new array shaped like y, and a view of it as (*batch, n, *trailing)."""
        axes = len(rows.batch)
        at = axes if self.problem.y_row_axis is None else min(self.problem.y_row_axis, axes)
        array = core.empty((*rows.batch[:at], rows.n, *rows.batch[at:], *trailing))
        return array, np.moveaxis(array, at, axes)


class WindowIndex(FitIndex):
    """The first axis runs over the rows, each of which ends a window within its group."""

    row_column = "new_row"

    @property
    def windows(self) -> Windows | WindowGroups:
        assert self.problem.windows is not None
        return self.problem.windows

    def _key_places(self, leading: Integers) -> Integers:
        return self.windows.group_of_row[leading]

    def _leading_columns(self, leading: Integers) -> dict[str, Any]:
        return join_columns(super()._leading_columns(leading), {"row": leading})

    def times(self, fits: Integers) -> dict[str, Any]:
        if (times := self.windows.times) is None:
            return {}
        return {times.name: Coded(times.labels, fits // self._per_group)}

    def _fits_of_key(self, found: Array) -> Any:
        if self.is_whole:
            return np.nonzero(found[self.windows.group_of_row])
        return np.nonzero(found) if found.ndim else ()

    def match_groups(self, keys: list[Key], threads: int) -> tuple[Groups, Integers]:
        raise ValueError(
            "predict(by=...) does not apply to windows; use fit.forecast, or select windows and leave by out"
        )

    def by_fit(self, read: Callable[[], Floats], name: str) -> Floats:
        return np.moveaxis(read(), self.problem.row_axis or 0, 0) if self.is_whole else np.asarray(read())

    def row_axes(self) -> Axes:
        """Each window is the fit of its own row, so that a selection has no other."""
        axes = self.axes()
        if not self.is_whole:
            return axes
        dims = list(axes.dims[1:])
        dims.insert(self.problem.row_axis or 0, axes.dims[0])
        return axes._replace(dims=tuple(dims))

    def _rows_of(self, groups: Groups) -> Rows:
        """Windows overlap, so their rows stay where they are."""
        rows = self.problem.rows
        return rows._replace(groups=groups, sliding=rows.sliding and rows.sliding._replace(series=None))


def _example(keys: list[Labels]) -> str:
    parts = tuple(spelled(labels.take(np.zeros(1, np.int64)))[0] for labels in keys)
    return f"such as {describe(parts if len(parts) > 1 else parts[0])}"


def take_batch(rows: Rows, fits: Integers) -> Rows:
    if not rows.batch:
        return rows._replace(batch=fits.shape)
    index = np.unravel_index(fits, rows.batch)

    def take(array: Any, trailing: int) -> Any:
        if array.ndim == trailing:
            return array
        if isinstance(array, SparseColumns):
            return array.take(
                np.asarray(np.broadcast_to(np.arange(array.count).reshape(array.batch), rows.batch)[index])
            )
        taken: Array = np.broadcast_to(array, rows.batch + array.shape[-trailing:])[index]
        return taken

    return rows.map_arrays(take)._replace(batch=fits.shape)
