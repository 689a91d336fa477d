"""The core's view of the data. Its bindings read these tuples by position."""

from typing import NamedTuple

import numpy as np

from manyfit._types import Array, Integers, Shape


class Groups(NamedTuple):
    """Group g is rows ``order[start[g]:start[g] + count[g]]``; with no order, those rows themselves."""

    start: Integers
    length: Integers
    order: "Integers | None"

    def take(self, groups: Array) -> "Groups":
        return Groups(self.start[groups], self.length[groups], self.order)

    def places(self) -> Integers:
        """Every row of each group in turn."""
        ends = np.cumsum(self.length)
        places: Integers = np.arange(self.length.sum()) + np.repeat(self.start - (ends - self.length), self.length)
        return places if self.order is None else self.order[places]


class Rows(NamedTuple):
    """Views of the caller's arrays. Leading axes broadcast to `batch`; fits run over (groups, *batch)."""

    blocks: list[Array]  # the columns of X: each (n,) or (..., n, columns)
    y: Array  # (..., n)
    weights: "Array | None"  # (..., n)
    gaps: list[Array]  # shaped as blocks: a true entry makes its row missing
    n: int
    batch: Shape
    groups: Groups | None

    @property
    def shape(self) -> Shape:
        return self.batch if self.groups is None else (len(self.groups.start), *self.batch)
