"""Which other rows a factor's value depends on. Groups, accumulators and Dask all ask here."""

from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.types import Array, Integers
from manyfit._problem.formula.factors import Categories, Factor, Numbers
from manyfit._problem.frames import Frame
from manyfit._problem.grouping import encode
from manyfit._problem.labels.keys import Key

_SAMPLE = 400  # rows on which code that is not ours is tried again
_ROUNDING = 1e-11  # of the largest value: sums in another order differ by less


class Dependence(IntEnum):
    OWN_ROW = 0  # once its transforms have learnt their state
    WHOLE_FRAME = 1  # as x - x.mean()
    OWN_GROUP = 2  # as lag(x), or x.groupby(g).shift()
    NEIGHBOURS = 3  # as x.shift(), which takes no notice of groups


class Inspection:
    """Evaluation has traced what it knows. Any other code is run again on some rows, apart and in another order."""

    def __init__(self, factor: Factor, value: Numbers | Categories, data: Frame) -> None:
        self._factor, self._value, self._data = factor, value, data
        self._traced = Dependence.OWN_ROW if value.trace is None else value.trace.dependence
        self._is_opaque = value.trace is not None and value.trace.is_opaque

    @cached_property
    def _sample(self) -> Integers:
        """At random, since a stride could stay within one group of a panel."""
        n = len(self._data)
        return np.sort(np.random.default_rng(0).choice(n, min(n, _SAMPLE), replace=False))

    def is_row_by_row(self, *, unlearnt: bool) -> bool:
        """Whether parts of the frame give the same values. If `unlearnt`, each part's transforms start afresh."""
        if self._traced != Dependence.OWN_ROW:
            return False
        if not self._is_opaque and not (unlearnt and self._value.trace is not None):
            return True
        first, second = np.array_split(self._sample, 2)
        parts = (rows for rows in (first, second[::-1]) if len(rows))
        if not all(_same(self._evaluated(rows, unlearnt=unlearnt), self._value.at(rows)) for rows in parts):
            return False
        # Both halves may well have the same minimum, or no gap. Code that cannot take one row twice proves nothing.
        pairs = (np.array([row, row]) for row in (self._telling_rows() if self._is_opaque else ()))
        return all((own := self._evaluated(rows)) is None or _same(own, self._value.at(rows)) for rows in pairs)

    def stays_within_groups(self) -> bool:
        """Whether it reads no row of another group, and learns nothing from them."""
        if self._traced != Dependence.OWN_GROUP:
            return self.is_row_by_row(unlearnt=True)
        code = self._factor.expression
        return not self._is_opaque and code is not None and not any(code.states.values()) and not code.tape.entries

    def _telling_rows(self) -> set[int]:
        """Those with the least and the greatest value, and the last in which each column is missing."""
        gaps = (np.flatnonzero(pd.isna(self._data[name].values())) for name in self._factor.variables)
        rows = {int(own[-1]) for own in gaps if len(own)}
        if len(self._sample):
            values = self._value.at(self._sample).reshape(len(self._sample), -1)[:, :1].ravel()
            codes = pd.factorize(values, sort=values.dtype != object)[0]
            rows |= {int(self._sample[find(codes)]) for find in (np.argmin, np.argmax) if len(codes)}
        return rows

    def crosses_groups(self, keys: list[Key]) -> bool:
        """Whether it reads neighbouring rows that may be another group's."""
        if self._traced in (Dependence.OWN_GROUP, Dependence.NEIGHBOURS) or not self._is_opaque:
            return self._traced == Dependence.NEIGHBOURS
        rows = self._sample
        codes = encode(keys, 1, rows)[0].astype(np.int64)
        order = np.argsort(codes if (np.diff(codes) <= 0).all() else -codes, kind="stable")  # each group keeps its own
        before = self._evaluated(rows)
        # It may need all the rows, as an array of the caller's does.
        if before is None or self._evaluated(rows[1:]) is None:
            return False
        if before.dtype.kind == "f" and np.isnan(before).all():  # as under a window longer than the sample
            return not np.isnan(self._value.at(rows)).all()
        return not _same(self._evaluated(rows[order]), before[order])

    def _evaluated(self, rows: Integers, *, unlearnt: bool = False) -> "Array | None":
        try:
            factor, categorical = self._factor.copied(unlearnt=unlearnt), isinstance(self._value, Categories)
            return factor.evaluate(self._data.take(rows), 1, categorical=categorical).at(np.arange(len(rows)))
        except (ValueError, TypeError):
            return None


def _same(values: Any, expected: Array) -> bool:
    if values is None or values.shape != expected.shape:
        return False
    if object in (values.dtype, expected.dtype):
        return bool((values == expected).all())
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return bool(np.allclose(values, expected, 0, _ROUNDING * largest, equal_nan=True))
