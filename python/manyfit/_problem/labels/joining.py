"""One dtype, and one declared order, for the labels of several chunks or partitions."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._problem.labels.keys import key_of
from manyfit._problem.labels.labels import MIXED, Labels, LabelType, is_missing
from manyfit._problem.labels.matching import cast_exactly, comparable, places_among, warn_about_clocks
from manyfit._problem.labels.times import instants_of


def joinable(labels: Labels) -> Labels:
    """Python's datetimes with a zone compare by their clocks, so they become instants."""
    if labels.family != "times" or not labels.are_zoned_objects:
        return labels
    return Labels(labels.converted(instants_of), LabelType(zone=labels.zone or "UTC"))


def in_one_dtype(earlier: Labels, later: Labels, argument: str) -> tuple[Array, Array]:
    """Their values, of which none is missing, with every label kept apart from the others."""
    old, new = earlier.values, later.values
    if not len(old) or not len(new):
        return (old, old[:0]) if len(old) else (new[:0], new)
    if earlier.family != later.family and MIXED not in (earlier.family, later.family):
        raise TypeError(f"{argument} holds {later.family}, but earlier chunks had {earlier.family}; convert them")
    warn_about_clocks(earlier, later, argument)
    if old.dtype != new.dtype and earlier.family in ("times", "durations"):
        old, new = comparable(earlier, later, argument)
    kinds = {old.dtype.kind, new.dtype.kind}
    if old.dtype == new.dtype:
        return old, new
    if kinds <= set("Mm"):
        return _in_one_unit(old, new, argument)
    if "f" in kinds and kinds <= set("iuf") and all(cast_exactly(own, np.float64)[1].all() for own in (old, new)):
        return old.astype(np.float64), new.astype(np.float64)  # as pandas makes floats of a chunk that has a gap
    # As objects, large integers compare exactly with floats.
    dtype = np.result_type(old, new) if len(kinds) == 1 else np.dtype(object)
    return old.astype(dtype, copy=False), new.astype(dtype, copy=False)


def _in_one_unit(old: Array, new: Array, argument: str) -> tuple[Array, Array]:
    """The finer one if it reaches far enough, as nanoseconds may not."""
    for dtype in (np.result_type(old, new), old.dtype, new.dtype):
        (first, first_held), (second, second_held) = cast_exactly(old, dtype), cast_exactly(new, dtype)
        if first_held.all() and second_held.all():
            return first, second
    raise ValueError(
        f"{argument} holds {new.dtype} and earlier chunks had {old.dtype}, and neither unit holds all of the labels; "
        "convert them to one"
    )


def joined_type(earlier: LabelType, later: LabelType) -> LabelType:
    """What holds for both."""
    same_dtype = (earlier.library, earlier.dtype) == (later.library, later.dtype)
    ordered = earlier.ordered and later.ordered
    categories = _joined_order(earlier.categories, later.categories, ordered)
    is_categorical = later.code_type is not None and earlier.code_type is not None
    return LabelType(
        earlier.library,
        earlier.dtype if same_dtype else None,
        earlier.zone or later.zone,
        earlier.code_type if is_categorical else None,
        categories,
        ordered and categories is not None,
    )


def _joined_order(earlier: "Array | None", later: "Array | None", ordered: bool) -> "Array | None":
    """An order of categories that keeps both, or None if they contradict each other."""
    if earlier is None or later is None:
        return None
    if earlier is later or (earlier.dtype == later.dtype and np.array_equal(earlier, later)):
        return earlier
    try:
        parts = in_one_dtype(Labels(earlier), Labels(later), "categories")
        both = Labels(np.concatenate(parts))
        candidates = [] if ordered else [_sorted_distinct(both).values]
    except (TypeError, ValueError):
        return None
    for first, second in (parts, parts[::-1]):
        is_new = places_among(Labels(first), Labels(second), "categories", 1) < 0
        candidates.append(np.concatenate([first, second[is_new]]))
    for order in candidates:
        if all((np.diff(places_among(Labels(order), Labels(own), "categories", 1)) > 0).all() for own in parts):
            return order
    return None


def _sorted_distinct(labels: Labels) -> Labels:
    return labels.take(core.encode(key_of(labels, "labels"), threads=1)["first"])


def declared_ranks(labels: Labels) -> Integers:
    """For sorted labels of which none is missing, numbers that put them in their declared order."""
    if labels.type.categories is None:
        return np.arange(len(labels))
    return places_among(Labels(labels.type.categories, labels.type), labels, "categories", 1)


def union(parts: Sequence[Labels], argument: str) -> Labels:
    """Each label that is not missing, once, in their declared order if they agree on one and otherwise sorted."""
    filled = [part for part in parts if part.family is not None]
    if not filled:
        return parts[0].take(np.empty(0, np.int64))

    def join(earlier: Labels, later: Labels) -> Labels:
        known = later.take(np.flatnonzero(~is_missing(later.values)))
        values = np.concatenate(in_one_dtype(earlier, known, argument))
        return _sorted_distinct(Labels(values, joined_type(earlier.type, later.type)))

    found = reduce(join, filled, filled[0].take(np.empty(0, np.int64)))
    return found.take(np.argsort(declared_ranks(found), kind="stable"))
