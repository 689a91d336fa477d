"""From ``by=`` to groups of rows, sorted by key with missing keys last."""

from collections.abc import Sequence

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._native.rows import Groups
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.lookalikes import Lookalikes


def key_names(keys: list[Key]) -> list[str]:
    names = [key.name or ("group" if len(keys) == 1 else f"group{i}") for i, key in enumerate(keys)]
    return [name if names.count(name) == 1 else f"{name}{i}" for i, name in enumerate(names)]


def encode(keys: list[Key], threads: int, rows: "Integers | None" = None) -> tuple[Array, Integers]:
    """The rank of each row's keys among the distinct ones, and the first row of each rank."""
    found = core.encode(keys[0], rows=rows, threads=threads)
    for key in keys[1:]:
        inner = core.encode(key, rows=rows, threads=threads)
        found = core.encode(Key(found["codes"] * np.int64(len(inner["first"])) + inner["codes"]), threads=threads)
    return found["codes"], found["first"]


def group_rows(keys: list[Key], threads: int) -> tuple[Groups, Integers]:
    """The groups, and a row of each. Rows keep their order within a group."""
    starts = core.run_starts(keys, threads=threads)
    if starts is None:
        parts = core.sort_rows(_one_key(keys, threads), threads=threads)
    else:
        codes, first = encode(keys, threads, starts)
        lengths = np.diff(starts, append=len(keys[0].values))
        if len(first) == len(starts):  # each group is one run, so the rows can stay where they are
            starts = starts[first]
            return Groups(starts, lengths[first], None), starts
        parts = core.partition(np.repeat(codes, lengths), groups=len(first), threads=threads)
    start = np.cumsum(parts["length"]) - parts["length"]
    return Groups(start, parts["length"], parts["order"]), parts["order"][start]


def _one_key(keys: list[Key], threads: int) -> Key:
    """A key that sorts as those do together."""
    if len(keys) == 1:
        return keys[0]
    last, first = encode(keys[-1:], threads)
    return Key(encode(keys[:-1], threads)[0] * np.int64(len(first)) + last)


def known_codes(key: Key, threads: int) -> tuple[Array, Labels]:
    """Each row's place among the distinct labels, -1 where it is missing, and those labels."""
    codes, first = encode([key], threads)
    labels = key.labels_at(first)
    if labels.has_missing_last:
        labels = key.labels_at(first[:-1])
        codes[codes == len(labels)] = -1
    return codes, labels


def cluster_codes(ways: list[list[Key]], lookalikes: Lookalikes, threads: int) -> tuple[tuple[Array, ...], list[Array]]:
    """The codes for Rows.clusters, and masks of the rows with a missing label."""
    if any(len(keys) != 1 for keys in ways):
        raise ValueError("each of labels and labels2 must be one column; for two ways, use Cluster(labels, labels2)")
    codes = []
    for (key,) in ways:
        own, labels = known_codes(key, threads)
        lookalikes.check([(key.name or "the Cluster in cov", labels)], threads)
        codes.append(own)
    gaps = [way < 0 for way in codes if way.min(initial=0) < 0]
    return tuple(codes), gaps


def in_order_of(names: Sequence[str], keys: list[Key]) -> list[Key]:
    """A key that has one of those names takes its place, and the others fill the rest in their order."""
    if len(keys) != len(names):
        return keys
    own_names = [key.name for key in keys]
    named = {key.name: key for key in keys if key.name in names and own_names.count(key.name) == 1}
    others = [key for key in keys if key.name not in named]
    return [named.pop(name) if name in named else others.pop(0) for name in names]
