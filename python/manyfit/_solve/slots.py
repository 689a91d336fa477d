"""Gives each key a lasting slot, in order of arrival. Nothing here changes in place, so a failed call costs nothing."""

from typing import NamedTuple

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._problem.grouping import encode
from manyfit._problem.labels.joining import declared_ranks, in_one_dtype, joinable, joined_type
from manyfit._problem.labels.keys import key_of
from manyfit._problem.labels.labels import Labels, decoded, is_missing


class _Index(NamedTuple):
    """Of one column of labels."""

    labels: Labels = Labels(np.empty(0))  # sorted by value, none missing
    slots: Integers = np.empty(0, np.int64)
    missing_slot: int = -1

    @property
    def size(self) -> int:
        return len(self.slots) + (self.missing_slot >= 0)

    def place(self, labels: Labels, threads: int) -> "tuple[_Index, Integers]":
        labels = joinable(labels)
        gaps = is_missing(labels.values)
        if gaps.any():
            index, found = self.place(Labels(labels.values[~gaps], labels.type), threads)
            index = index if index.missing_slot >= 0 else index._replace(missing_slot=index.size)
            slots = np.full(len(labels), index.missing_slot)
            slots[~gaps] = found
            return index, slots
        if not len(labels):  # its type counts only until there is a label
            return self if self.size else self._replace(labels=Labels(labels.values, labels.type)), self.slots[:0]
        known, values = in_one_dtype(self.labels, labels, "by")
        kind = joined_type(self.labels.type, labels.type) if len(known) else labels.type
        codes, first = encode([key_of(Labels(values), "by")], threads)
        distinct = values[first]
        try:
            places = np.searchsorted(known, distinct)
        except TypeError as error:
            raise TypeError(f"by must hold labels of the same kind as in earlier chunks: {error}") from None
        nearest = np.minimum(places, len(known) - 1)
        new = known[nearest] != distinct if len(known) else np.ones(len(distinct), bool)
        slots = self.slots[nearest] if len(known) else np.empty(len(distinct), np.int64)
        if not new.any():
            return self._replace(labels=Labels(known, kind)), slots[codes]
        slots[new] = self.size + np.arange(np.count_nonzero(new))
        at = places[new]
        grown = Labels(_inserted(known, at, distinct[new]), kind)
        return self._replace(labels=grown, slots=_inserted(self.slots, at, slots[new])), slots[codes]

    def ranks(self) -> Integers:
        """Each slot's place in sorted order, the missing one last."""
        ranks = np.full(self.size, len(self.slots))
        ranks[self.slots] = np.arange(len(self.slots))
        return ranks

    def labels_at(self, ranks: Integers) -> Labels:
        return Labels(decoded(self.labels.values, np.where(ranks < len(self.labels), ranks, -1)), self.labels.type)

    def in_declared_order(self, ranks: Integers) -> Integers:
        """Numbers that sort as the labels at those ranks should."""
        if (categories := self.labels.type.categories) is None:
            return ranks
        return np.append(declared_ranks(self.labels), len(categories))[ranks]


def _inserted(array: Array, places: Integers, values: Array) -> Array:
    """Keys that arrive in order only need appending, which is several times quicker."""
    return np.concatenate([array, values]) if places[0] == len(array) else np.insert(array, places, values)


class Slots(NamedTuple):
    """A compound key is placed part by part: the slot so far and the next part's make one integer, placed in turn."""

    parts: tuple[_Index, ...] = ()
    pairs: tuple[_Index, ...] = ()

    @classmethod
    def of(cls, keys: int) -> "Slots":
        return cls((_Index(),) * keys, (_Index(),) * max(keys - 1, 0))

    @property
    def size(self) -> int:
        """With no keys there is one group."""
        return (*self.parts[:1], *self.pairs)[-1].size if self.parts else 1

    def place(self, keys: list[Labels], threads: int) -> "tuple[Slots, Integers]":
        if not self.parts:
            return self, np.zeros(1, np.int64)
        placed = [index.place(labels, threads) for index, labels in zip(self.parts, keys, strict=True)]
        slots, pairs = placed[0][1], []
        for index, (_, inner) in zip(self.pairs, placed[1:], strict=True):
            index, slots = index.place(Labels(slots << 32 | inner), threads)
            pairs.append(index)
        return Slots(tuple(index for index, _ in placed), tuple(pairs)), slots

    def ranks(self) -> list[Integers]:
        """For each part of the key, each slot's place among that part's sorted labels."""
        if not self.parts:
            return []
        slots, inner = np.arange(self.size), list["Integers"]()
        for index in reversed(self.pairs):
            joined = index.labels.values.astype(np.int64)[index.ranks()[slots]]
            slots, inner = joined >> 32, [joined & 0xFFFFFFFF, *inner]
        return [index.ranks()[part] for index, part in zip(self.parts, [slots, *inner], strict=True)]

    def order(self, ranks: list[Integers]) -> Integers:
        """The slots in order of key."""
        return np.lexsort([index.in_declared_order(own) for index, own in zip(self.parts, ranks, strict=True)][::-1])
