"""Gives each key a lasting slot, in order of arrival. Nothing here changes in place, so a failed call costs nothing."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._problem.grouping import encode
from manyfit._problem.keys import array_key, is_missing, with_missing


class _Index(NamedTuple):
    """Of one column of labels."""

    labels: Array = np.empty(0)  # sorted, none missing
    slots: Integers = np.empty(0, np.int64)
    missing_slot: int = -1

    @property
    def size(self) -> int:
        return len(self.slots) + (self.missing_slot >= 0)

    def place(self, labels: Array, threads: int) -> "tuple[_Index, Integers]":
        gaps = is_missing(labels)
        if gaps.any():
            index, found = self.place(labels[~gaps], threads)
            index = index if index.missing_slot >= 0 else index._replace(missing_slot=index.size)
            slots = np.full(len(labels), index.missing_slot)
            slots[~gaps] = found
            return index, slots
        if not len(labels):
            return self, np.empty(0, np.int64)
        known, labels = _comparable(self.labels, labels)
        codes, first = encode([array_key(labels, None, "by")], threads)
        distinct = labels[first]
        try:
            places = np.searchsorted(known, distinct)
        except TypeError as error:
            raise TypeError(f"by must hold labels of the same kind as in earlier chunks: {error}") from None
        nearest = np.minimum(places, len(known) - 1)
        new = known[nearest] != distinct if len(known) else np.ones(len(distinct), bool)
        slots = self.slots[nearest] if len(known) else np.empty(len(distinct), np.int64)
        if not new.any():
            return self, slots[codes]
        slots[new] = self.size + np.arange(np.count_nonzero(new))
        at = places[new]
        grown = self._replace(labels=_inserted(known, at, distinct[new]), slots=_inserted(self.slots, at, slots[new]))
        return grown, slots[codes]

    def ranks(self) -> Integers:
        """Each slot's place in sorted order, the missing one last."""
        ranks = np.full(self.size, len(self.slots))
        ranks[self.slots] = np.arange(len(self.slots))
        return ranks

    def labels_at(self, ranks: Integers) -> Array:
        labels = (
            self.labels[np.minimum(ranks, len(self.labels) - 1)] if len(self.labels) else np.empty(len(ranks), object)
        )
        return with_missing(labels, ranks == len(self.labels))


def _inserted(array: Array, places: Integers, values: Array) -> Array:
    """Keys that arrive in order only need appending, which is several times quicker."""
    return np.concatenate([array, values]) if places[0] == len(array) else np.insert(array, places, values)


def _comparable(known: Array, new: Array) -> tuple[Array, Array]:
    if not len(known):
        return known.astype(new.dtype), new
    kinds = {known.dtype.kind, new.dtype.kind}
    if len(kinds) > 1 and (kinds & set("Mm") or not ("O" in kinds or kinds <= set("biuf"))):
        raise TypeError(f"by holds {new.dtype} labels, but earlier chunks had {known.dtype}; convert them")
    # As objects, large integers compare exactly with floats.
    dtype = np.result_type(known, new) if len(kinds) == 1 else np.dtype(object)
    return known.astype(dtype, copy=False), new.astype(dtype, copy=False)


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

    def place(self, keys: list[Array], threads: int) -> "tuple[Slots, Integers]":
        if not self.parts:
            return self, np.zeros(1, np.int64)
        placed = [index.place(labels, threads) for index, labels in zip(self.parts, keys, strict=True)]
        slots, pairs = placed[0][1], []
        for index, (_, inner) in zip(self.pairs, placed[1:], strict=True):
            index, slots = index.place(slots << 32 | inner, threads)
            pairs.append(index)
        return Slots(tuple(index for index, _ in placed), tuple(pairs)), slots

    def ranks(self) -> list[Integers]:
        """For each part of the key, each slot's place among that part's sorted labels."""
        if not self.parts:
            return []
        slots, inner = np.arange(self.size), list["Integers"]()
        for index in reversed(self.pairs):
            joined = index.labels.astype(np.int64)[index.ranks()[slots]]
            slots, inner = joined >> 32, [joined & 0xFFFFFFFF, *inner]
        return [index.ranks()[part] for index, part in zip(self.parts, [slots, *inner], strict=True)]

    def order(self, ranks: list[Integers], declared: list[Any]) -> Integers:
        """The slots in order of key. `declared` has each part's own order of labels, or None."""
        sort_by = [_declared_ranks(*arguments) for arguments in zip(self.parts, ranks, declared, strict=True)]
        return np.lexsort(sort_by[::-1])


def _declared_ranks(index: _Index, ranks: Integers, declared: Any) -> Array:
    if declared is None:
        return ranks
    import pandas as pd

    return np.asarray(np.append(pd.Index(declared).get_indexer(index.labels), len(declared))[ranks])
