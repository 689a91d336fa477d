"""Labels from a file."""

import datetime
from typing import Any

import numpy as np

from manyfit._base.plain_data import require
from manyfit._base.types import Array
from manyfit._problem.labels.labels import Labels, LabelType, is_missing


def stored_labels(values: Array, count: int, name: str, type_state: Any, zone: str | None = None) -> Labels:
    """The first release stored no type, and a zone for keys alone."""
    require(values.shape == (count,) and values.dtype.kind not in "cV", f"{name!r} does not hold labels")
    kind = LabelType(zone=zone) if type_state is None else LabelType.from_state(type_state)
    require(kind.zone is None or values.dtype.kind in "MOU", f"{name!r} has a time zone and no times")
    return Labels(_with_nat_missing(values) if type_state is None and values.dtype.kind == "O" else values, kind)


def _with_nat_missing(objects: Array) -> Array:
    """The first release wrote pandas' NaT as the earliest datetime. A real one is among its like, and not last."""
    is_earliest = np.asarray(objects == datetime.datetime.min)
    others = objects[~is_earliest & ~is_missing(objects)]
    if not is_earliest.any() or not len(others):
        return objects
    is_like = isinstance(others[0], datetime.datetime) and others[0].tzinfo is None
    return objects if is_like and not is_earliest[-1] else np.where(is_earliest, None, objects)  # type: ignore[call-overload]
