"""Times and durations as NumPy's, from Python's objects and from text."""

import datetime
import re

import numpy as np

from manyfit._base.types import Array
from manyfit._base.zones import from_clock, zone_name
from manyfit._problem.labels.labels import Labels, decoded, first_known, is_missing

_ENDS_IN_OFFSET = re.compile(r"[T ]\d[\d:.]*\s?(?:Z|[-+]\d\d(?::?\d\d)?)\s*$")


def instants_of(objects: Array) -> Array:
    """Of dates and datetimes. Those with a zone come in UTC."""
    import pandas as pd

    known = ~is_missing(objects)
    present = objects[known]
    if type(first_known(present)) is datetime.date or isinstance(first_known(present), np.datetime64):
        return _spread(present.astype("datetime64"), known)
    try:
        return _spread(np.asarray(pd.to_datetime(present, utc=True).tz_convert(None)), known)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 reads objects as nanoseconds, which end in 2262
        in_utc = [time.replace(tzinfo=None) - (time.utcoffset() or datetime.timedelta()) for time in present]
        return _spread(np.array(in_utc, "datetime64[us]"), known)


def _spread(present: Array, known: Array) -> Array:
    return decoded(present, np.where(known, np.cumsum(known) - 1, -1))


def as_times(labels: Labels, beside: Labels, argument: str) -> Array:
    """In UTC. Text, and Python's dates and times, are read in the zone of the others unless they give their own."""
    values = labels.values
    if values.dtype.kind == "M":
        return values
    if labels.family == "text":
        times, on_clock = _parsed(values, argument)
    else:
        times = labels.converted(instants_of)
        has_own_clock = labels.are_zoned_objects or isinstance(first_known(values), np.datetime64)
        on_clock = ~np.isnat(times) & (not has_own_clock)
    zone = labels.type.zone or beside.zone
    if not on_clock.any() or (zone is None and not beside.are_zoned_objects):
        return times
    instants = np.full_like(times, "NaT") if zone is None else from_clock(times, zone)
    if (unclear := on_clock & np.isnat(instants)).any():
        where = "among times of several zones" if zone is None else f"in the zone {zone_name(zone)}"
        raise ValueError(
            f"{argument} has the time {values[unclear][0]}, which names no single instant {where}; give its offset "
            "from UTC, as in '2021-10-31 02:30+01:00'"
        )
    return np.where(on_clock, instants, times)


def _parsed(texts: Array, argument: str) -> tuple[Array, Array]:
    """The times, and which of them gave no offset from UTC."""
    import pandas as pd

    known = ~is_missing(texts)
    present = texts[known].astype(object)
    on_clock = known.copy()
    on_clock[known] = ~pd.Series(present, dtype=object).str.contains(_ENDS_IN_OFFSET).to_numpy(bool)
    try:
        if on_clock[known].all():
            times = present.astype("datetime64")
        else:
            times = np.asarray(pd.to_datetime(present, format="ISO8601", utc=True).tz_convert(None))
    except ValueError as error:
        raise TypeError(f"{argument} must hold dates, or ISO 8601 text such as '2024-02-01': {error}") from None
    return _spread(times, known), on_clock


def as_durations(labels: Labels, argument: str) -> Array:
    if labels.values.dtype.kind == "m":
        return labels.values
    try:
        return labels.converted(_durations_of)
    except ValueError as error:
        raise TypeError(f"{argument} must hold durations, or text such as '3 days': {error}") from None


def _durations_of(values: Array) -> Array:
    import pandas as pd

    known = ~is_missing(values)
    try:
        return _spread(np.asarray(pd.to_timedelta(values[known].astype(object))), known)
    except (pd.errors.OutOfBoundsTimedelta, OverflowError):
        return _spread(values[known].astype("timedelta64[us]"), known)  # beyond pandas 2's nanoseconds


def has_calendar(values: Array) -> bool:
    """Whether they are cftime's dates, whose year may have 360 days."""
    return values.dtype.kind == "O" and hasattr(first_known(values), "has_year_zero")
