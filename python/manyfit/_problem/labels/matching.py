"""When labels from two sources are the same: exactly, whatever dtype each came in."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Array, Booleans, Integers
from manyfit._base.zones import zone_name
from manyfit._native import core
from manyfit._problem.labels.keys import Key, key_of
from manyfit._problem.labels.labels import MIXED, Labels, first_known, is_missing, objects
from manyfit._problem.labels.times import as_durations, as_times

_NOT_NAMED_BY_TEXT = ("numbers", "bytes", "tuples")


def match_labels(known: Sequence[Labels], wanted: Sequence[Labels], argument: str, threads: int) -> Integers:
    """The place of each wanted key among the known ones, or -1. Both have labels for each part of the key."""
    if len(known) == 1 < len(wanted) and known[0].family == "tuples":  # a list of tuples reads as several keys
        wanted = [Labels(objects(list(zip(*(part.given.tolist() for part in wanted), strict=True))))]
    if len(known) != len(wanted):
        raise ValueError(f"{argument} must have {len(known)} key(s), as the fit has; got {len(wanted)}")
    for old, new in zip(known, wanted, strict=True):
        warn_about_clocks(old, new, argument)
    if len(known) == 1:
        return places_among(known[0], wanted[0], argument, threads)
    count = len(known[0])
    codes = np.zeros(count + len(wanted[0]), np.int64)
    for old, new in zip(known, wanted, strict=True):
        places = [places_among(old, own, argument, threads) for own in (old, new)]
        found = core.encode(Key(codes * (count + 1) + np.concatenate(places) + 1), threads=threads)
        codes = found["codes"].astype(np.int64)
    first = found["first"][codes[count:]]
    return np.where(first < count, first, -1)


def equal_labels(labels: Labels, label: Any, argument: str) -> Booleans:
    """Which of them are that one label."""
    if isinstance(label, np.ndarray) and not label.ndim:
        label = label[()]
    if labels.values.dtype.kind == "m" and type(label) is int:  # as tolist() gives nanoseconds
        label = np.array(label, labels.values.dtype)[()]
    if isinstance(label, str) and labels.family == "text":
        return np.asarray(labels.given == label)
    is_numpy_scalar = isinstance(label, bool | int | float | np.generic) and np.asarray(label).dtype.kind in "biufMm"
    wanted = Labels(np.array([label]) if is_numpy_scalar else objects([label]))
    try:
        (place,) = places_among(labels, wanted, argument, 1)
    except TypeError:
        place = -1
    if place < 0:
        return np.zeros(len(labels), bool)
    if wanted.family is None:
        return is_missing(labels.values)
    values = as_times(labels, wanted, argument) if labels.are_zoned_objects else labels.values
    return np.asarray(values == values[place : place + 1])


def places_among(known: Labels, wanted: Labels, argument: str, threads: int) -> Integers:
    """The first place among the known labels of each wanted one, or -1. A missing label matches a missing one."""
    gaps = is_missing(wanted.values)
    places = np.full(len(wanted), -1)
    if known.family is not None and wanted.family is not None:
        old, new = comparable(known, wanted, argument)
        places = _exact_places(old, new, threads)
        if (places < 0).any() and (rounded := _as_printed(old, new)) is not None:
            places = np.where(places < 0, _exact_places(*rounded, threads), places)
    if gaps.any():
        places[gaps] = next(iter(np.flatnonzero(is_missing(known.values))), -1)
    return places


def comparable(known: Labels, wanted: Labels, argument: str) -> tuple[Array, Array]:
    """Both in one family. Text may stand for a time, a duration, or any other object that prints so."""
    families = {known.family, wanted.family}
    if families in ({"times"}, {"times", "text"}):
        return as_times(known, wanted, argument), as_times(wanted, known, argument)
    if families in ({"durations"}, {"durations", "text"}):
        return as_durations(known, argument), as_durations(wanted, argument)
    if len(families) == 1 or MIXED in families:
        return known.values, wanted.values
    if families == {"UUID", "bytes"}:  # Arrow holds them as bytes
        return known.converted(_as_bytes), wanted.converted(_as_bytes)
    if "text" in families and families.isdisjoint(_NOT_NAMED_BY_TEXT):
        return known.converted(_as_text), wanted.converted(_as_text)
    raise TypeError(f"{argument} holds {wanted.family}, but the labels of the fit are {known.family}; convert them")


def _as_text(values: Array) -> Array:
    return values.astype(str)


def _as_bytes(values: Array) -> Array:
    return objects([getattr(label, "bytes", label) for label in values])


def warn_about_clocks(first: Labels, second: Labels, argument: str) -> None:
    """NumPy's times are UTC by convention, but those of a frame without a zone may be meant on the local clock."""
    for bare, zoned in ((first, second), (second, first)):
        if bare.values.dtype.kind != "M" or bare.type.library is None or bare.zone is not None or not bare.family:
            continue
        if (zone := zone_name(zoned.zone)) not in (None, "UTC"):
            warn(
                f"{argument} has times in the zone {zone} in one place and times without a zone in another, which are "
                f"taken to be in UTC; give those a zone, as in t.dt.tz_localize({zone!r})"
            )


def cast_exactly(values: Array, dtype: Any) -> tuple[Array, Booleans]:
    """For numbers or times: them in that dtype, and which of them it holds. NumPy's own cast rounds or wraps."""
    if values.dtype == dtype:
        return values, np.ones(len(values), bool)
    try:
        with np.errstate(all="ignore"):
            cast = values.astype(dtype)
            is_exact = cast.astype(values.dtype) == values
    except OverflowError:  # NumPy raises for some units, in place of wrapping
        if len(values) < 2:
            return np.zeros(len(values), dtype), np.zeros(len(values), bool)
        halves = [cast_exactly(half, dtype) for half in np.array_split(values, 2)]
        return np.concatenate([own for own, _ in halves]), np.concatenate([own for _, own in halves])
    return cast, is_exact if values.dtype.kind in "Mm" else is_exact & ((cast < 0) == (values < 0))


def printed(values: Array) -> Array:
    """The doubles that narrow floats print as: 0.1, where float32's 0.1 widens to 0.10000000149."""
    return values.astype(str).astype(np.float64) if values.dtype.char in "ef" else values.astype(np.float64)


def _exact_places(known: Array, wanted: Array, threads: int) -> Integers:
    kinds = {known.dtype.kind, wanted.dtype.kind}
    is_held = np.asarray(True)
    if kinds <= set("biufMm"):
        wanted, is_held = cast_exactly(wanted, known.dtype)
    elif len(kinds) > 1:
        known, wanted = known.astype(object), wanted.astype(object)
    if len(wanted) == 1 and not is_missing(wanted)[0]:  # as for group(), which may be called for each of many
        equal = known == wanted
        return np.where(is_held & equal.any(), equal.argmax(keepdims=True), -1)
    both = np.concatenate([known, wanted])
    # Objects are told apart by their hashes, so the two sides need have no order in common.
    key = Key(core.number_objects(both)["codes"]) if both.dtype.kind == "O" else key_of(Labels(both), "labels")
    found = core.encode(key, threads=threads)
    first = found["first"][found["codes"][len(known) :]]
    return np.where(is_held & (first < len(known)), first, -1)


def _as_printed(known: Array, wanted: Array) -> tuple[Array, Array] | None:
    """For fractions of two precisions, a second way to match: 0.1 names float32's 0.1, and Decimal("0.1")."""
    kinds = [own.dtype.type if own.dtype.kind != "O" else type(first_known(own)) for own in (known, wanted)]
    if kinds[0] is kinds[1] or not all(issubclass(kind, float | np.floating | Decimal) for kind in kinds):
        return None
    known = known if known.dtype.kind == "f" else known.astype(np.float64)
    doubles = printed(wanted)
    with np.errstate(over="ignore"):
        rounded = doubles.astype(known.dtype)
    return known, np.where(np.isinf(rounded) == np.isinf(doubles), rounded, np.nan)
