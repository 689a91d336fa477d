"""Which other rows a factor's value depends on. Groups, accumulators and Dask all ask here."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._problem.frames import Frame
from manyfit._problem.grouping import encode
from manyfit._problem.keys import Key

if TYPE_CHECKING:
    from manyfit._problem.formula.factors import Categories, Factor, Numbers

_SAMPLE = 400  # rows on which code that is not ours is tried again
_ROUNDING = 1e-11  # of the largest value: sums in another order differ by less


class Dependence(IntEnum):
    OWN_ROW = 0  # once its transforms have learnt their state
    WHOLE_FRAME = 1  # as x - x.mean()
    OWN_GROUP = 2  # as lag(x), or x.groupby(g).shift()
    NEIGHBOURS = 3  # as x.shift(), which takes no notice of groups


class Inspection:
    """Evaluation has traced what it knows. Any other code is run again on some rows, apart and in another order."""

    def __init__(self, factor: "Factor", value: "Numbers | Categories", data: Frame) -> None:
        self._factor, self._value, self._data = factor, value, data
        self._sample = np.arange(0, len(data), 1 + len(data) // _SAMPLE)
        self._traced = Dependence.OWN_ROW if value.trace is None else value.trace.dependence
        self._is_opaque = value.trace is not None and value.trace.is_opaque

    def is_row_by_row(self, *, unlearnt: bool) -> bool:
        """Whether parts of the frame give the same values. If `unlearnt`, each part's transforms start afresh."""
        if self._traced != Dependence.OWN_ROW:
            return False
        if not self._is_opaque and not (unlearnt and self._value.trace is not None):
            return True
        first, second = np.array_split(self._sample, 2)
        parts = (rows for rows in (first, second[::-1]) if len(rows))
        return all(_same(self._evaluated(rows, unlearnt=unlearnt), self._value.at(rows)) for rows in parts)

    def crosses_groups(self, keys: list[Key]) -> bool:
        """Whether it reads neighbouring rows that may be another group's."""
        if self._traced in (Dependence.OWN_GROUP, Dependence.NEIGHBOURS) or not self._is_opaque:
            return self._traced == Dependence.NEIGHBOURS
        rows = self._sample
        codes = encode(keys, 1, rows)[0].astype(np.int64)
        order = np.argsort(codes if (np.diff(codes) <= 0).all() else -codes, kind="stable")  # each group keeps its own
        before = self._evaluated(rows)
        if (
            before is None or self._evaluated(rows[1:]) is None
        ):  # it needs all the rows, as an array of the caller's does
            return False
        if before.dtype.kind == "f" and np.isnan(before).all():  # as under a window longer than the sample
            return not np.isnan(self._value.at(rows)).all()
        return not _same(self._evaluated(rows[order]), before[order])

    def _evaluated(self, rows: Integers, *, unlearnt: bool = False) -> "Array | None":
        try:
            return self._factor.copied(unlearnt=unlearnt).evaluate(self._data.take(rows), 1).at(np.arange(len(rows)))
        except (ValueError, TypeError):
            return None


def _same(values: Any, expected: Array) -> bool:
    if values is None or values.shape != expected.shape:
        return False
    if object in (values.dtype, expected.dtype):
        return bool((values == expected).all())
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return bool(np.allclose(values, expected, 0, _ROUNDING * largest, equal_nan=True))
