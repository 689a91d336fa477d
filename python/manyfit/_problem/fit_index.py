"""Which of a call's fits a result holds, and the rows and keys that go with them."""

from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array, Integers, Shape
from manyfit._native.rows import Groups, Rows
from manyfit._problem.keys import equal_labels
from manyfit._problem.problem import Problem


class UnknownKeyError(ValueError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Selection:
    def __init__(self, problem: Problem, fits: "Integers | None" = None, group_axes: int = 1) -> None:
        self.problem = problem
        self._fits = fits  # flat positions among the call's fits; None for all
        self._group_axes = group_axes  # decides where axes of length 1 could be either groups or responses

    def __reduce__(self) -> tuple[Any, ...]:
        return Selection, (self.problem, self._fits, self._group_axes)

    @property
    def shape(self) -> Shape:
        return self.problem.rows.shape if self._fits is None else self._fits.shape

    @property
    def is_whole(self) -> bool:
        return self._fits is None

    @cached_property
    def positions(self) -> Integers:
        return np.arange(int(np.prod(self.shape))).reshape(self.shape)

    @property
    def fits(self) -> Integers:
        return self.positions if self._fits is None else self._fits

    def index(self, index: Any) -> "tuple[Selection, Integers]":
        """The smaller selection, and its flat positions in this one."""
        if isinstance(index, str):
            raise TypeError(f"fits are indexed by position; for a key, use fit.group({index!r})")
        positions = np.asarray(self.positions[index])
        first = index[0] if isinstance(index, tuple) and index else index
        group_axes = 0 if isinstance(first, int | np.integer) else self._group_axes
        return Selection(self.problem, np.asarray(self.fits.reshape(-1)[positions]), group_axes), positions

    @cached_property
    def _factors(self) -> "tuple[Integers, Integers] | None":
        """For groups: the groups on the leading axes and the responses on the others, if the fits are such a table."""
        rows = self.problem.rows
        if self._fits is None:
            return np.arange(rows.shape[0]), np.arange(int(np.prod(rows.batch))).reshape(rows.batch)
        if not rows.batch:
            return self._fits, np.zeros((), np.int64)
        group, response = np.divmod(self._fits, max(1, int(np.prod(rows.batch))))
        if group.size == 0:
            return None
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

    @property
    def keys(self) -> dict[str, Array]:
        if self._fits is None or not self.problem.keys:
            return {name: labels.values for name, labels in self.problem.keys.items()}
        per_group = max(1, int(np.prod(self.problem.rows.batch)))
        groups = self._fits // per_group if self._factors is None else self._factors[0]
        if self.problem.windows is not None:
            groups = self.problem.windows.group_of_row[groups]
        return {name: labels.values[groups, ...] for name, labels in self.problem.keys.items()}

    def find_group(self, key: Any) -> tuple[Any, ...]:
        """The index of a key's group, or of its windows."""
        keys = self.keys
        if not keys:
            raise ValueError("this fit has no groups; pass by= to get some")
        parts = key if isinstance(key, tuple | list) else (key,)
        if len(parts) != len(keys):
            raise ValueError(f"key must have a value for each of {', '.join(keys)}; got {describe(key)}")
        found = np.logical_and.reduce(
            [equal_labels(labels, part) for labels, part in zip(keys.values(), parts, strict=True)]
        )
        if not found.any():
            raise UnknownKeyError(f"no group has the key {describe(key)}; see fit.keys")
        if self.problem.windows is not None:
            return np.nonzero(found[self.problem.windows.group_of_row] if self.is_whole else found)
        return tuple(map(int, np.unravel_index(np.argmax(found), found.shape)))

    def rows(self) -> Rows:
        """The rows of the selected fits, in input order."""
        rows = self.problem.rows
        if self._fits is None:
            return rows
        if rows.groups is None:
            return take_batch(rows, self._fits)
        groups, responses = self.factors("a result by row")
        if rows.sliding is not None:  # windows overlap, so their rows stay where they are
            chosen = rows._replace(groups=rows.groups.take(groups.ravel()), sliding=rows.sliding._replace(series=None))
            return take_batch(chosen, responses)
        return take_batch(_take_groups(rows, rows.groups.take(groups.ravel())), responses)

    def like_y(self, rows: Rows, trailing: Shape = ()) -> tuple[Array, Array]:
        """A new array shaped like y, and a view of it as (*batch, n, *trailing)."""
        axes = len(rows.batch)
        at = axes if self.problem.row_axis is None else min(self.problem.row_axis, axes)
        array = np.empty((*rows.batch[:at], rows.n, *rows.batch[at:], *trailing))
        return array, np.moveaxis(array, at, axes)


def take_batch(rows: Rows, fits: Integers) -> Rows:
    if not rows.batch:
        return rows._replace(batch=fits.shape)
    index = np.unravel_index(fits, rows.batch)

    def take(array: Array, trailing: int) -> Array:
        if array.ndim == trailing:
            return array
        taken: Array = np.broadcast_to(array, rows.batch + array.shape[-trailing:])[index]
        return taken

    return rows.map_arrays(take)._replace(batch=fits.shape)


def _take_groups(rows: Rows, groups: Groups) -> Rows:
    kept, order = np.unique(groups.places(), return_inverse=True)
    taken = rows.map_arrays(lambda array, trailing: array[..., kept] if trailing == 1 else array[..., kept, :])
    return taken._replace(n=len(kept), groups=Groups(np.cumsum(groups.length) - groups.length, groups.length, order))
