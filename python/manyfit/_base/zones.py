"""Time zones. Labels hold times in UTC, and a zone beside them: a ``tzinfo`` of pandas', or a name."""

import datetime
import re
from typing import Any

import numpy as np

from manyfit._base.types import Array

_PYTZ_OFFSET = re.compile(r"pytz\.FixedOffset\((-?\d+)\)")
_PATH_OF_ZONE = re.compile(r"zoneinfo/([\w/+-]+)")


def zone_name(zone: Any) -> str | None:
    """Its name in the tz database, or its offset as in "+05:30". A zone that has neither is given as UTC.

    ``str(zone)`` will not do: a fixed offset may call itself "CET", which also names a zone with summer time.
    """
    if zone is None:
        return None
    if isinstance(zone, str):  # files of format 1 hold str(zone)
        if found := _PYTZ_OFFSET.fullmatch(zone):
            return _offset_name(datetime.timedelta(minutes=int(found[1])))
        found = _PATH_OF_ZONE.search(zone)
        return found[1] if found else re.sub(r"^UTC(?=[-+])", "", zone)
    if isinstance(name := getattr(zone, "key", None) or getattr(zone, "zone", None), str):
        return zone_name(name)
    if (offset := zone.utcoffset(None)) is not None:
        return _offset_name(offset)
    found = _PATH_OF_ZONE.search(repr(zone))
    return found[1] if found else "UTC"


def _offset_name(offset: datetime.timedelta) -> str:
    minutes, rest = divmod(abs(offset), datetime.timedelta(minutes=1))
    if rest or not minutes:
        return "UTC"
    return f"{'-' if offset.days < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"


def pandas_zone(zone: Any) -> Any:
    """UTC for a name that this machine does not know, since that shows the same instants."""
    import pandas as pd

    if not isinstance(zone, str):
        return zone
    try:
        return pd.Timestamp(0, tz=zone_name(zone)).tz
    except (KeyError, ValueError, OSError):
        return datetime.UTC


def in_zone(instants: Array, zone: Any) -> Any:
    """A DatetimeIndex, from times in UTC."""
    import pandas as pd

    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(pandas_zone(zone))


def from_clock(clock: Array, zone: Any) -> Array:
    """When the zone's clocks show those times, in UTC. NaT for one that they show twice, or skip."""
    import pandas as pd

    times = pd.DatetimeIndex(clock).tz_localize(pandas_zone(zone), ambiguous="NaT", nonexistent="NaT")
    return np.asarray(times.tz_convert(None))
