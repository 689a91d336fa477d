"""The core's view of the data. Its bindings read these fields by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Integers, Shape


class Groups(NamedTuple):
    """Group g is rows ``order[start[g]:start[g] + length[g]]``; with no order, those rows themselves."""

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

    def group_of_row(self, n: int) -> Integers:
        groups = np.zeros(n, np.int64)
        groups[self.places()] = np.repeat(np.arange(len(self.length)), self.length)
        return groups


class Sliding(NamedTuple):
    """Makes each group a window along one of the `series`, which are None for a selection of windows."""

    series: Groups | None
    times: "Array | None"  # (n,), int64 or float64
    size: float  # in those units, or in rows; infinite for expanding windows
    ticks: int  # the size, rounded up
    halflife: float  # infinite for no decay


class Rows(NamedTuple):
    """Views of the caller's arrays. Leading axes broadcast to `batch`; fits run over (groups, *batch).

    An ArrowColumn may stand for an array of one axis, and SparseColumns for y or for a scan's candidates.
    """

    blocks: list[Any]  # the columns of X: each (n,) or (..., n, columns)
    y: Any  # (..., n)
    weights: Any  # (..., n) or None
    gaps: list[Array]  # shaped as blocks: a true entry makes its row missing
    n: int
    batch: Shape
    groups: Groups | None
    clusters: tuple[Array, ...] = ()  # (n,) codes: of one way or of two; or of random effects
    sliding: Sliding | None = None
    offset: "Array | None" = None  # (n,): already taken from y, and for Python to add to what the core predicts
    times: "Array | None" = None  # (..., n): of AR(1) errors

    @classmethod
    def absent(cls, groups: int | None, batch: Shape) -> "Rows":
        """Has the shape of the fits, and no data."""
        nothing = np.broadcast_to(np.int64(0), groups or 0)
        return cls([], None, None, [], 0, batch, None if groups is None else Groups(nothing, nothing, None))

    @property
    def shape(self) -> Shape:
        return self.batch if self.groups is None else (len(self.groups.start), *self.batch)

    def map_arrays(self, change: Callable[[Any, int], Any]) -> "Rows":
        """Applies change(array, trailing) to each, where the last `trailing` axes start with the rows."""
        return self._replace(
            blocks=[change(block, min(2, block.ndim)) for block in self.blocks],
            y=change(self.y, 1),
            weights=None if self.weights is None else change(self.weights, 1),
            gaps=[change(mask, min(2, mask.ndim)) for mask in self.gaps],
            clusters=tuple(change(codes, 1) for codes in self.clusters),
            offset=None if self.offset is None else change(self.offset, 1),
            times=None if self.times is None else change(self.times, 1),
        )

    def add_offset(self, predictions: Array) -> None:
        """To an array with its rows last."""
        if self.offset is not None:
            with np.errstate(invalid="ignore"):
                predictions += self.offset

    def grouped(self, groups: Groups) -> "Rows":
        """The core cannot jump between chunks, so shuffled groups join them first."""
        if groups.order is None:
            return self._replace(groups=groups)
        return self.map_arrays(lambda array, _: array if hasattr(array, "starts") else np.asarray(array))._replace(
            groups=groups
        )
