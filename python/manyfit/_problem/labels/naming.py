"""How labels read in the names of coefficients and in messages."""

from typing import Any

import numpy as np

from manyfit._base.zones import from_clock, in_zone
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.matching import printed

_MOST_LISTED = 6


def spelled(labels: Labels) -> list[Any]:
    """Python's objects, which print as the labels should. Times are text, on the clock of their own zone."""
    values = labels.values
    if values.dtype.kind == "M":
        return _times(values, labels.type.zone)
    if values.dtype.kind == "m":
        return list(map(str, values))
    if values.dtype.kind == "O" and (kinds := set(map(type, values))) in ({np.float16}, {np.float32}):
        values = values.astype(kinds.pop())
    return list((printed(values) if values.dtype.char in "ef" else values).tolist())


def _times(instants: Any, zone: Any) -> list[str]:
    if zone is None:
        return list(np.datetime_as_string(instants, unit="auto").tolist())
    times = in_zone(instants, zone)
    clock = np.asarray(times.tz_localize(None))
    texts = np.datetime_as_string(clock, unit="auto").astype(object)
    shown_twice = np.isnat(from_clock(clock, zone)) & ~np.isnat(clock)
    texts[shown_twice] = [time.isoformat() for time in times[shown_twice]]
    return list(texts.tolist())


def listed(labels: Labels) -> str:
    shown = labels.take(np.arange(min(len(labels), _MOST_LISTED)))
    return ", ".join(map(repr, spelled(shown))) + (", ..." if len(labels) > _MOST_LISTED else "")
