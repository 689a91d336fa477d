"""Gathers every cause of a missing row, so that the levels of factors are decided once, on the rows that are left."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from manyfit._base.blocks import block_scope
from manyfit._base.types import Array, Booleans
from manyfit._problem.sparse import SparseColumns

_MOST_AT_ONCE = 2**22  # entries of the responses


class MissingRows:
    """Nothing is looked at unless a formula has a factor with levels."""

    def __init__(self) -> None:
        self._causes: list[Callable[[], Array]] = []
        self._missing: Array = np.asarray(False)

    def add(self, find: Callable[[], Array]) -> None:
        """`find` gives a mask of the rows."""
        self._causes.append(find)

    def add_masks(self, masks: list[Array]) -> None:
        self._causes += [mask.view for mask in masks]

    def add_responses(self, y: Any, mask: "Array | None", weights: Any) -> None:
        """Each has its rows last. A row is missing if no response can use it."""
        if isinstance(y, SparseColumns):
            self.add(y.empty_rows)
            y = np.zeros(y.n)
        arrays = [own for own in (y, weights) if own is not None]
        if block_scope() is not None:  # the other blocks' responses may have any row
            arrays, mask = [np.zeros(np.shape(y)[-1]), *(own for own in arrays if np.ndim(own) == 1)], None
        self.add(lambda: unusable_rows(list(map(np.asarray, arrays)), mask))

    def complete(self) -> "Booleans | None":
        """None if that is every row."""
        while self._causes:
            self._missing = self._missing | self._causes.pop()()
        return ~self._missing if self._missing.any() else None


def unusable_rows(arrays: list[Array], mask: "Array | None") -> Booleans:
    """The first few responses mostly settle it, so it goes on only with the rows that are still in doubt."""
    if all(array.ndim == 1 for array in arrays):
        return reduce(np.logical_or, map(np.isnan, arrays), np.asarray(False) if mask is None else mask)
    shape = np.broadcast_shapes((1, 1), *(array.shape for array in arrays))
    arrays = [np.broadcast_to(array, shape) for array in arrays]
    masks = None if mask is None else np.broadcast_to(mask, shape)
    unusable = np.ones(shape[-1], bool)
    rows: Any = slice(None)
    start, step = 0, 1
    while start < shape[0] and unusable.any():
        part = slice(start, start + step)
        gaps = np.logical_or.reduce([np.isnan(array[part][..., rows]) for array in arrays])
        gaps = gaps if masks is None else gaps | masks[part][..., rows]
        unusable[rows] = gaps.all(axis=tuple(range(gaps.ndim - 1)))
        rows = np.flatnonzero(unusable)
        start += step
        step *= 2 if gaps.size < _MOST_AT_ONCE else 1
    return unusable
