"""From ``by=`` to groups of rows, sorted by key with missing keys last."""

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._native.rows import Groups
from manyfit._problem.keys import Key, array_key, is_missing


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
    codes, first = encode(keys, threads, starts)
    if starts is not None:
        lengths = np.diff(starts, append=len(keys[0].values))
        if len(first) == len(starts):  # each group is one run, so the rows can stay where they are
            starts = starts[first]
            return Groups(starts, lengths[first], None), starts
        codes, first = np.repeat(codes, lengths), starts[first]
    parts = core.partition(codes, groups=len(first), threads=threads)
    return Groups(np.cumsum(parts["length"]) - parts["length"], parts["length"], parts["order"]), first


def known_codes(key: Key, threads: int) -> tuple[Array, Array]:
    """Each row's place among the distinct labels, -1 where it is missing, and those labels."""
    codes, first = encode([key], threads)
    labels = key.labels_at(first).values
    if len(labels) and is_missing(labels[-1:])[0]:
        labels = labels[:-1]
        codes[codes == len(labels)] = -1
    return codes, labels


def cluster_codes(ways: list[list[Key]], threads: int) -> tuple[tuple[Array, ...], list[Array]]:
    """The codes for Rows.clusters, and masks of the rows with a missing label."""
    if any(len(keys) != 1 for keys in ways):
        raise ValueError("each of labels and labels2 must be one column; for two ways, use Cluster(labels, labels2)")
    codes = [known_codes(keys[0], threads)[0] for keys in ways]
    gaps = [way < 0 for way in codes if way.min(initial=0) < 0]
    if len(codes) == 2:
        codes.append(encode([Key(way) for way in codes], threads)[0])
    return tuple(codes), gaps


def match_labels(known: list[Array], wanted: list[Array], argument: str, threads: int) -> Integers:
    """The place of each wanted key among the known ones, or -1. Both have one array per part of the key."""
    if len(known) != len(wanted):
        raise ValueError(f"{argument} must have {len(known)} key(s), as the fit has; got {len(wanted)}")
    count = len(known[0])
    joined = [array_key(_join(old, new, argument), None, argument) for old, new in zip(known, wanted, strict=True)]
    codes, first = encode(joined, threads)
    places = first[codes[count:]]
    return np.where(places < count, places, -1)


def _join(old: Array, new: Array, argument: str) -> Array:
    kinds = {old.dtype.kind, new.dtype.kind}
    if not len(old) or not len(new):
        return old if len(old) else new
    if kinds <= set("MUO") and "M" in kinds:  # dates may come as text or as Python objects
        try:
            return np.concatenate([part.astype("datetime64") for part in (old, new)])
        except ValueError as error:
            raise TypeError(f"{argument} must hold dates, as the fit's keys do: {error}") from error
    if len(kinds) == 1:
        return np.concatenate([old, new])
    if "O" in kinds or kinds <= set("biuf"):  # as objects, large integers compare exactly with floats
        return np.concatenate([old.astype(object), new.astype(object)])
    raise TypeError(f"{argument} holds {new.dtype} labels, but the fit's keys are {old.dtype}; convert them")
