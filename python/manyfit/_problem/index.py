"""Which of a call's fits a result holds, and what they are called."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.options import describe
from manyfit._base.plain_data import State, checked
from manyfit._base.types import Array, Floats, Integers, Shape
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.cubes.masks import by_position, is_labelled_mask


class UnknownKeyError(ValueError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Index:
    """A fit is known by its flat position among all the call's fits, and selecting some does not change that."""

    def __init__(self, whole_shape: Shape, backend: str, fits: "Integers | None" = None) -> None:
        self.whole_shape = whole_shape
        self.backend = backend  # the library in which frames come back
        self._fits = fits  # None for all

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {name: value for name, value in vars(self).items() if not hasattr(type(self), name)}

    @property
    def shape(self) -> Shape:
        return self.whole_shape if self._fits is None else self._fits.shape

    @property
    def is_whole(self) -> bool:
        return self._fits is None

    @cached_property
    def positions(self) -> Integers:
        """S: 0, 1, 2, ..."""
        return np.arange(math.prod(self.shape)).reshape(self.shape)

    @property
    def fits(self) -> Integers:
        """S: the position of each among the call's."""
        return self.positions if self._fits is None else self._fits

    def select(self, where: Any) -> tuple[Self, Integers]:
        """The index of the fits that NumPy would select, and their flat positions in this one."""
        parts = where if isinstance(where, tuple) else (where,)
        firsts = (part[0] if isinstance(part, list) and part else part for part in parts)
        if (label := next((first for first in firsts if isinstance(first, str)), None)) is not None:
            raise TypeError(
                f"fits are indexed by position; for a key use fit.group({label!r}), and for a response "
                f"fit.response({label!r})"
            )
        if any(map(is_labelled_mask, parts)):
            where = by_position(parts, self.axes(), self.shape)
        try:
            positions = np.asarray(self.positions[where])
        except IndexError:
            if self.shape:
                raise
            raise IndexError("this is one fit, not a batch; for a coefficient, index a member such as coef") from None
        return self.at(positions), positions

    def at(self, positions: Integers) -> Self:
        """The index of the fits at those flat positions in this one."""
        part = copy.copy(self)
        part._fits = positions if self._fits is None else np.asarray(self._fits.reshape(-1)[positions])
        return part

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients."""
        return ()

    @property
    def wider_terms(self) -> Mapping[str, Sequence[int]]:
        """The places among `names` of each term of a formula."""
        return {}

    @property
    def keys(self) -> dict[str, Array]:
        return {}

    def identity(self, fits: Integers) -> dict[str, Any]:
        """The columns that tell which fit each position among the call's is."""
        return {}

    def _whole_axes(self) -> Axes:
        raise NotImplementedError

    def axes(self) -> Axes:
        """The names of the axes of S, with their coordinates."""
        whole = self._whole_axes()
        return whole if self._fits is None else whole.at(self.whole_shape, self._fits)

    def times(self, fits: Integers) -> dict[str, Any]:
        """A column with the time of each, if fits have times."""
        return {}

    def find_group(self, key: Any) -> Any:
        """What selects the fits of a group."""
        raise ValueError("this fit has no groups; pass by= to get some")

    def find_response(self, name: Any) -> Any:
        """What selects the fits of a response."""
        raise NotImplementedError

    def by_fit(self, read: Callable[[], Floats], name: str) -> Floats:
        """A result by row in the shape S, where each row has a fit of its own."""
        raise ValueError(f"{name} has a value for each row, not for each fit; read it as fit.{name}")

    def state(self) -> State:
        return {"selected": self._fits}

    @staticmethod
    def _checked_fits(state: State, whole_shape: Shape) -> "Integers | None":
        fits = state["selected"]
        return None if fits is None else checked(fits, fits.shape, np.int64, math.prod(whole_shape))


def place_of_response(name: Any, names: Sequence[str] | None, shape: Shape) -> int:
    """The flat place of a response among those of that shape. Without names, its label is its position."""
    if names is not None:
        places = [place for place, own in enumerate(names) if own == str(name)]
        if len(places) > 1:
            raise ValueError(f"{len(places)} responses are named {describe(name)}; select one by position")
        if places:
            return places[0]
        listed = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
        raise UnknownKeyError(f"no response is named {describe(name)}; they are {listed}")
    if not shape:
        raise ValueError("this result has one response, with no name; pass several in y to select among them")
    parts = name if isinstance(name, tuple) else (name,)
    whole = all(isinstance(part, int | np.integer) and not isinstance(part, bool) for part in parts)
    if not whole or len(parts) != len(shape) or not all(0 <= at < size for at, size in zip(parts, shape, strict=True)):
        raise UnknownKeyError(
            f"the responses have no names, so each is known by its position in the shape {shape}; got {describe(name)}"
        )
    return int(np.ravel_multi_index(parts, shape))


def first_place(found: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmax(found), found.shape)))


def require_response(found: Array, name: Any) -> None:
    if not found.any():
        raise UnknownKeyError(f"the response {describe(name)} is not among the selected fits")
