"""Dates in code, in whichever form they come."""

import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

_OFFSET = r"Z|[-+]\d\d(?::?\d\d)?"
_TIME = r"[T ]\d\d(?::?\d\d(?::?\d\d(?:\.\d+)?)?)?\s?"
_ISO_8601 = re.compile(rf"\d{{4}}(?:-\d\d)?|(?:\d{{4}}-\d\d-\d\d|\d{{8}})(?:{_TIME}(?P<offset>{_OFFSET})?)?", re.ASCII)


def require_iso_dates(texts: Iterable[Any]) -> None:
    """Any other form would be a guess: 01/02/2024 is in January or in February."""
    for text in texts:
        if isinstance(text, str) and not _ISO_8601.fullmatch(text.strip()):
            raise ValueError(
                f"{text[:40]!r} is not an ISO 8601 date such as '2024-02-01'; convert the text first, as in "
                "pd.to_datetime(text, format='%d/%m/%Y')"
            )


def as_dates(series: Any) -> Any:
    """Of ISO 8601 text, or Python's dates. They have a time zone only if some of them give one."""
    if series.dtype.kind == "M":
        return series
    distinct = series.unique()
    require_iso_dates(distinct)
    return pd.to_datetime(series, format="ISO8601", utc=any(map(_has_zone, distinct)))


def _has_zone(time: Any) -> bool:
    if isinstance(time, str):
        return bool((match := _ISO_8601.fullmatch(time.strip())) and match["offset"])
    return getattr(time, "tzinfo", None) is not None


def calendar_days(series: Any) -> Any:
    """Of cftime's dates, since 1970-01-01 in their own calendar."""
    known = series.dropna()
    if len({getattr(time, "calendar", None) for time in known}) > 1:
        raise TypeError("it mixes dates of several calendars; give them one, as with xarray's convert_calendar")
    first = known.iloc[0]
    origin = first.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    days = np.full(len(series), np.nan)
    days[series.notna().to_numpy()] = (known.to_numpy() - origin) / datetime.timedelta(days=1)
    return pd.Series(days, series.index)


def zone_of(value: Any) -> Any:
    return getattr(getattr(value, "dtype", None), "tz", None)


def holds_dates(value: Any) -> bool:
    if not isinstance(value, pd.Series | np.ndarray):
        return False
    return value.dtype.kind == "M" or (
        value.dtype == object and pd.api.types.infer_dtype(value) in ("date", "datetime")
    )


def on_one_clock(operands: Sequence[Any]) -> list[Any]:
    """Beside a column of dates, Python's dates become pandas', which would never equal them otherwise.

    One with no time zone is taken to be in the column's, as text is.
    """
    if not any(map(holds_dates, operands)):
        return list(operands)
    values = [as_dates(pd.Series(own)) if holds_dates(own) and own.dtype == object else own for own in operands]
    values = [pd.Timestamp(own) if isinstance(own, datetime.date | np.datetime64) else own for own in values]
    zones = [zone_of(own) for own in values if holds_dates(own)]
    if zones[0] is not None:
        values = [own.tz_localize(zones[0]) if isinstance(own, pd.Timestamp) and not own.tz else own for own in values]
    zones += [own.tz for own in values if isinstance(own, pd.Timestamp)]
    if len({zone is None for zone in zones}) > 1:
        raise TypeError("it mixes dates with and without a time zone; give them one, as in t.dt.tz_localize('UTC')")
    return values


def among_dates(series: Any, listed: Any) -> Any:
    """The `listed` dates, as they compare with those of the series."""
    listed, zone = as_dates(listed), zone_of(series)
    if zone is not None and zone_of(listed) is None:
        listed = listed.dt.tz_localize(zone)
    return on_one_clock([series, listed])[1] if listed.notna().any() else listed
