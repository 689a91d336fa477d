"""Plain data: what a file can hold without a pickle, and the checks on it before anything is built from it.

In a layout, a type stands for its instances, a list for any number of its one item, a tuple for just those items, and
a dict for at least those fields.
"""

import datetime
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array

State = dict[str, Any]


class Maybe(NamedTuple):
    """In a layout: null, or else this."""

    layout: Any


class Named(NamedTuple):
    """In a layout: a dict from any names."""

    layout: Any


# Values that JSON lacks: their type, and the ways to and from what it has. A datetime is also a date, so comes first.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda d: [d.days, d.seconds, d.microseconds], lambda d: datetime.timedelta(*d)),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "float": (float, repr, float),
}


def encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return {"objects": encode(value.tolist(), arrays)}
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, str):
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, list | tuple):
        return list(value) if set(map(type, value)) <= {str} else [encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]}
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    raise TypeError(f"{describe(value)} cannot be saved, since a file holds no pickle; use text, numbers or dates")


def decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return value if set(map(type, value)) <= {str} else [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("array", "scalar"):
        array = arrays[f"a{content}"]
        return array if tag == "array" else array[()]
    if tag == "objects":
        return np.fromiter(decode(content, arrays), object, len(content))
    if tag == "dict":
        return {decode(key, arrays): decode(item, arrays) for key, item in content}
    return _TAGGED[tag][2](content)


def conform(value: Any, layout: Any, where: str) -> None:
    if isinstance(layout, Maybe):
        if value is not None:
            conform(value, layout.layout, where)
    elif isinstance(layout, Named):
        conform(value, dict, where)
        conform(list(value), [str], where)
        conform(list(value.values()), [layout.layout], where)
    elif isinstance(layout, dict):
        conform(value, dict, where)
        for name, field in layout.items():
            require(name in value, f"{where} has no {name}")
            conform(value[name], field, f"{where}.{name}")
    elif isinstance(layout, list | tuple):
        conform(value, list, where)
        if layout == [str] and set(map(type, value)) <= {str}:  # there may be a name for each of a million fits
            return
        items = layout * len(value) if isinstance(layout, list) else layout
        require(len(items) == len(value), f"{where} has {len(value)} items in place of {len(items)}")
        for item, own in zip(value, items, strict=True):
            conform(item, own, where)
    elif not isinstance(value, layout) or (layout is int and (isinstance(value, bool) or value < 0)):
        raise ValueError(f"{where} holds {describe(value)}")


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def checked(array: Any, shape: tuple[int, ...], dtype: Any, below: int | None = None) -> Array:
    """The core trusts shapes and indices, so those from a file are checked."""
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype.kind != np.dtype(dtype).kind:
        raise ValueError(f"an array is not {np.dtype(dtype)} of shape {shape}")
    if below is not None and array.size and not 0 <= array.min() <= array.max() < below:
        raise ValueError("an index is out of range")
    return np.require(array, dtype, ["C", "A"])


def checked_or_none(array: Any, shape: tuple[int, ...], dtype: Any) -> "Array | None":
    return None if array is None else checked(array, shape, dtype)
