"""`Labels`: their values in an array, and all else that is known of their type."""

import datetime
import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.plain_data import Maybe, State, conform, require
from manyfit._base.types import Array
from manyfit._base.zones import in_zone, zone_name
from manyfit._native import core

_FAMILY_OF_KIND = {
    **dict.fromkeys("biuf", "numbers"),
    **dict.fromkeys("UT", "text"),
    "S": "bytes",
    "M": "times",
    "m": "durations",
}
# NumPy counts its durations as integers, so they come before the numbers.
_FAMILY_OF_CLASS: tuple[tuple[Any, str], ...] = (
    (str, "text"),
    (bytes, "bytes"),
    (datetime.date | np.datetime64, "times"),
    (datetime.timedelta | np.timedelta64, "durations"),
    (numbers.Number | np.bool_, "numbers"),
    (tuple, "tuples"),
)
MIXED = "labels of several kinds"  # the family of categories such as 1, 2 and "3+"
_MOST_MIXED = 1000  # labels in a list of levels that are looked through for several kinds
_PANDAS_MISSING = ("NAType", "NaTType")  # the classes of pandas' own missing values, which upset comparisons
_TYPE_LAYOUT = {
    "library": Maybe(str),
    "dtype": Maybe(str),
    "zone": Maybe(str),
    "code_type": Maybe(str),
    "categories": Maybe(np.ndarray),
    "ordered": bool,
}


class LabelType(NamedTuple):
    """What an array of labels does not say of the column that they came from."""

    library: str | None = None  # "pandas", "polars" or "pyarrow"; None for an array or a list
    dtype: str | None = None  # that library's name for the type of one label
    zone: Any = None  # in which times are named
    code_type: str | None = None  # of a categorical column's codes, such as "int8"
    categories: "Array | None" = None  # in their declared order, if the column has one
    ordered: bool = False

    def state(self) -> State:
        return self._asdict() | {"zone": zone_name(self.zone)}

    @classmethod
    def from_state(cls, state: Any) -> "LabelType":
        conform(state, _TYPE_LAYOUT, "the type of some labels")
        if (categories := state["categories"]) is not None:
            require(categories.ndim == 1 and categories.dtype.kind not in "cV", "the categories are not labels")
        return cls(**{name: state[name] for name in cls._fields})


class Labels:
    """`values` have a dtype of NumPy's if one holds them exactly, and are otherwise objects.

    Times are in UTC. A missing label is NaN or NaT, or None among objects. The subclasses hold a library's own column,
    and make the values only when they are wanted, since Python's strings are slow to make.
    """

    def __init__(self, values: Array, type: LabelType = LabelType()) -> None:  # noqa: B008
        self.values, self.type = values, type

    @cached_property
    def values(self) -> Array:
        return self._read_values()

    @cached_property
    def type(self) -> LabelType:
        return self._read_type()

    def _read_values(self) -> Array:
        raise NotImplementedError

    def _read_type(self) -> LabelType:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.values, self.type)

    def take(self, places: Array) -> "Labels":
        """Those at integer places, in memory of their own."""
        values = self.values[places]
        if values.dtype.kind == "O" and any(kind.__name__ in _PANDAS_MISSING for kind in set(map(type, values))):
            values[is_missing(values)] = None
        return Labels(values, self.type)

    def converted(self, convert: Callable[[Array], Array]) -> Array:
        """``convert(values)``, which is kept, since `group` may ask for it once for each group."""
        if convert not in self._conversions:
            self._conversions[convert] = convert(self.values)
        return self._conversions[convert]

    @cached_property
    def _conversions(self) -> dict[Any, Array]:
        return {}

    def in_place(self) -> Any:
        """What the core can sort in the order of the labels, without making their values: a `Key`, or None."""
        return None

    def text_in_place(self) -> Any:
        """A `Key` from which the core can read the text of the labels, or None."""
        return None

    @property
    def may_be_text(self) -> bool:
        """It does not make the values."""
        return self.values.dtype.kind in "UT" or (self.values.dtype.kind == "O" and self.family in ("text", MIXED))

    @property
    def has_missing_last(self) -> bool:
        """Distinct labels are sorted with the missing one last."""
        return bool(len(self) and is_missing(self.take(np.array([len(self) - 1])).values)[0])

    @cached_property
    def family(self) -> str | None:
        """Labels of different families are never equal. None if all are missing."""
        values = self.values
        if values.dtype.kind == "O" and self.type.categories is None and len(values) > _MOST_MIXED:
            values = objects([first_known(values)])  # they have been sorted, so one speaks for all
        return family_of(values)

    @cached_property
    def zone(self) -> Any:
        """That of its type; or the one that Python's datetimes share, if they do."""
        if self.type.zone is not None or not self.are_zoned_objects:
            return self.type.zone
        zones = {getattr(label, "tzinfo", None) for label in self.values[~is_missing(self.values)]}
        return zones.pop() if len(set(map(zone_name, zones))) == 1 else None

    @property
    def are_zoned_objects(self) -> bool:
        return self.values.dtype.kind == "O" and getattr(first_known(self.values), "tzinfo", None) is not None

    @cached_property
    def given(self) -> Array:
        """As the caller gets them back, with Timestamps for times in a zone, and NumPy's text for Polars'."""
        values, kind = self.values, self.type
        if kind.zone is not None and values.dtype.kind == "M":
            return np.asarray(in_zone(values, kind.zone).astype(object))
        is_polars_text = (kind.library, kind.dtype, kind.code_type) == ("polars", "String", None)
        return values.astype(str) if is_polars_text and not is_missing(values).any() else values.view()

    def type_state(self) -> State:
        return self.type._replace(zone=self.zone).state()


def first_known(values: Array) -> Any:
    """Of objects, the first that is not missing, or None."""
    for part in (values[:1], values[:100], values):  # most often the first will do
        if (known := part[~is_missing(part)]).size:
            return known[0]
    return None


def family_of(values: Array) -> str | None:
    if values.dtype.kind != "O":
        return _FAMILY_OF_KIND[values.dtype.kind] if len(values) and not is_missing(values).all() else None
    families = {
        next((family for base, family in _FAMILY_OF_CLASS if issubclass(kind, base)), kind.__name__)
        for kind in set(map(type, values[~is_missing(values)]))
    }
    return MIXED if len(families) > 1 else next(iter(families), None)


def with_missing(values: Array, gaps: Array) -> Array:
    """Marks the gaps with NaN or NaT where the dtype has one, else with None among objects."""
    if not gaps.any():
        return values
    values = values.copy() if values.dtype.kind in "fMm" else values.astype(object)
    values[gaps] = None
    return values


def is_missing(values: Array) -> Array:
    if values.dtype.kind in "OT":
        return core.missing_objects(values.astype(object, copy=False))
    return np.asarray(values != values)


def decoded(entries: Array, codes: Array) -> Array:
    """The entries at those codes, of which a negative one is missing."""
    if not len(entries):
        return with_missing(np.zeros(len(codes), entries.dtype), codes < 0)
    return with_missing(entries[codes], codes < 0)


def objects(items: Any) -> Array:
    """An array of one axis, even of tuples."""
    return np.fromiter(items, object, len(items))
