"""The type in which code sees each kind of column: one, whatever the library, the storage and the gaps."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.types import Array, read_only
from manyfit._base.zones import pandas_zone, zone_name
from manyfit._problem.formula.code.times import as_dates, zone_of
from manyfit._problem.formula.code.values import floats, kind_of, logical, plain
from manyfit._problem.labels.labels import Labels, first_known
from manyfit._problem.labels.times import has_calendar
from manyfit._problem.series import Column

_CALENDAR = " calendar"


class ColumnType(NamedTuple):
    """As it was in the fitted rows. New rows are given the same."""

    kind: str  # as kind_of() or _own_calendar() names it
    categories: "Array | None" = None
    ordered: bool = False
    zone: str | None = None

    @classmethod
    def of(cls, series: Any) -> "ColumnType":
        if calendar := _own_calendar(series):
            return cls(calendar)
        if (kind := kind_of(series)) != "categories":
            return cls(kind, zone=_lasting_name(zone_of(series)))
        return cls(kind, series.cat.categories.to_numpy(), bool(series.cat.ordered))

    def convert(self, series: Any, where: str) -> Any:
        kind = kind_of(series)
        if self.categories is not None:
            return in_categories(series, self.categories, self.ordered, where)
        calendars = _own_calendar(series), self.kind if self.kind.endswith(_CALENDAR) else None
        if calendars[0] != calendars[1] and series.notna().any():
            new, fitted = (own or "the standard calendar" for own in calendars)
            raise ValueError(
                f"{where} was fitted in {fitted}, and is now in {new}; convert it, as with xarray's convert_calendar"
            )
        if self.kind == "times" and kind_of(plain(series)) == "text":
            series, kind = in_nanoseconds(as_dates(plain(series)), None), "times"
        if self.zone is not None and zone_of(series) is not None:
            return series.dt.tz_convert(pandas_zone(self.zone))
        if kind == self.kind or self.kind == "categories":
            return series
        if series.isna().all():  # so its own type says nothing
            empty = {"numbers": float, "booleans": "boolean", "times": "datetime64[ns]"}.get(self.kind, object)
            return pd.Series(None, series.index, empty)
        series = plain(series)
        if self.kind == "numbers" and kind_of(series) == "booleans":
            return pd.Series(floats(series))
        if self.kind == "booleans" and kind_of(series) == "numbers" and series.dropna().isin((0, 1)).all():
            return series.astype("boolean")
        return series


def _own_calendar(series: Any) -> str | None:
    """In words, for dates of cftime whose days are not those of other dates."""
    if series.dtype != object or not has_calendar(values := series.to_numpy()):
        return None
    name = first_known(values).calendar
    return None if name in ("standard", "proleptic_gregorian") else f"the {name}{_CALENDAR}"


def _lasting_name(zone: Any) -> str | None:
    """None if there is no zone, or none that a name brings back."""
    name = zone_name(zone)
    return None if name == "UTC" and zone.utcoffset(None) != datetime.timedelta() else name


def in_categories(series: Any, categories: Array, ordered: bool, where: str) -> Any:
    """Any other label is a further category, unless they have an order."""
    own = pd.Categorical(series)
    known = pd.Index(categories, tupleize_cols=False)
    new = own.remove_unused_categories().categories.difference(known, sort=False)
    if len(new) and ordered:
        listed = ", ".join(map(repr, known[:6].tolist())) + (", ..." if len(known) > 6 else "")
        raise ValueError(f"{where} has the level {new.tolist()[0]!r}, which has no place in the order {listed}")
    known = known.append(new) if len(new) else known
    codes = np.append(known.get_indexer(own.categories), -1)[own.codes]
    return pd.Series(pd.Categorical.from_codes(codes, known, ordered), series.index)


def as_series(column: Column) -> Any:
    if column.kind == "number":
        return pd.Series(read_only(column.floats().view()), copy=False)
    if column.kind == "boolean":
        return _booleans(column.floats())
    if column.kind == "category":
        return pd.Series(_categorical(column))
    labels = column.labels
    series = pd.Series(labels.values).infer_objects()
    kind = kind_of(series)
    if kind == "booleans":
        return _booleans(floats(series))
    if kind == "numbers":
        return pd.Series(column.floats() if column.kind == "object" else floats(series))
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("date", "datetime"):
        series = pd.to_datetime(series)
    if series.dtype.kind in "Mm":
        return in_nanoseconds(series, labels.type.zone)
    return series.fillna(np.nan) if series.dtype == object and kind == "text" else series


def in_nanoseconds(series: Any, zone: Any) -> Any:
    try:
        series = series.dt.as_unit("ns")
    except ValueError:  # beyond the years 1677 to 2262
        series = series.dt.as_unit("us")
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(pandas_zone(zone))


def _booleans(values: Array) -> Any:
    return pd.Series(logical(values > 0, np.isnan(values), ()), dtype="boolean")


def _categorical(column: Column) -> Any:
    """A Polars Enum and an ordered Arrow dictionary are ordered. Their other kinds have the sorted labels."""
    if (own := column.categorical()) is not None:
        return own.copy()
    labels = column.labels
    series = pd.Series(labels.given).infer_objects()
    if labels.type.categories is None:
        return pd.Categorical(series)
    return in_categories(series, Labels(labels.type.categories, labels.type).given, True, column.where).array
