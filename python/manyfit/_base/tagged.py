"""Values that JSON lacks, and the ways to and from what it has. docs/format.md lists them."""

import datetime
import sys
from collections.abc import Callable
from decimal import Decimal
from importlib import import_module
from typing import Any, NamedTuple

from manyfit._base.zones import pandas_zone, zone_name


class Tagged(NamedTuple):
    module: str  # a value can be of this class only if its module has been imported
    name: str
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    since: int = 1  # the version of the format


def _write_timestamp(time: Any) -> list[Any]:
    return [time.to_datetime64(), zone_name(time.tz)]


def _read_timestamp(parts: list[Any]) -> Any:
    instant, zone = parts
    time = import_module("pandas").Timestamp(instant)
    return time if zone is None else time.tz_localize("UTC").tz_convert(pandas_zone(zone))


def _read_period(parts: list[Any]) -> Any:
    ordinal, frequency = parts
    return import_module("pandas").Period(ordinal=ordinal, freq=frequency)


def _write_calendar_time(time: Any) -> list[Any]:
    fields = [time.year, time.month, time.day, time.hour, time.minute, time.second, time.microsecond]
    return [*fields, time.calendar, time.has_year_zero]


def _read_calendar_time(parts: list[Any]) -> Any:
    *fields, calendar, has_year_zero = parts
    cftime = import_module("cftime")
    # Only these subclasses can index an array of xarray.
    kind = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return kind(*fields, has_year_zero=has_year_zero)


# A subclass comes before its base: a Timestamp is a datetime, which is a date.
TAGGED = {
    "timestamp": Tagged("pandas", "Timestamp", _write_timestamp, _read_timestamp, 2),
    "duration": Tagged(
        "pandas",
        "Timedelta",
        lambda span: span.to_timedelta64(),
        lambda span: import_module("pandas").Timedelta(span),
        2,
    ),
    "period": Tagged("pandas", "Period", lambda period: [period.ordinal, period.freqstr], _read_period, 2),
    "interval": Tagged(
        "pandas",
        "Interval",
        lambda interval: [interval.left, interval.right, interval.closed],
        lambda parts: import_module("pandas").Interval(*parts),
        2,
    ),
    "cftime": Tagged("cftime", "datetime", _write_calendar_time, _read_calendar_time, 2),
    "uuid": Tagged("uuid", "UUID", str, lambda text: import_module("uuid").UUID(text), 2),
    "datetime": Tagged("datetime", "datetime", datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": Tagged("datetime", "date", datetime.date.isoformat, datetime.date.fromisoformat),
    "time": Tagged("datetime", "time", datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": Tagged(
        "datetime",
        "timedelta",
        lambda span: [span.days, span.seconds, span.microseconds],
        lambda parts: datetime.timedelta(*parts),
    ),
    "decimal": Tagged("decimal", "Decimal", str, Decimal),
    "bytes": Tagged("builtins", "bytes", bytes.hex, bytes.fromhex),
    "float": Tagged("builtins", "float", repr, float),
}


def tag_of(value: Any) -> str | None:
    classes = ((tag, getattr(sys.modules.get(own.module), own.name, ())) for tag, own in TAGGED.items())
    return next((tag for tag, kind in classes if isinstance(value, kind)), None)


def is_missing_in_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)
