"""Plain data: what a file can hold without a pickle, and the checks on it before anything is built from it.

In a layout, a type stands for its instances, a list for any number of its one item, a tuple for just those items, and
a dict for at least those fields.
"""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.tagged import TAGGED, is_missing_in_pandas, tag_of
from manyfit._base.types import Array

State = dict[str, Any]


class Maybe(NamedTuple):
    """In a layout: null, or else this."""

    layout: Any


class Named(NamedTuple):
    """In a layout: a dict from any names."""

    layout: Any


class Exact(NamedTuple):
    """A value of the caller's, whose tuples must come back as tuples. Ours come back as lists."""

    value: Any


def encode(value: Any, arrays: list[Array], *, exact: bool = False) -> Any:
    if isinstance(value, Exact):
        return encode(value.value, arrays, exact=True)
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return {"objects": encode(value.tolist(), arrays)}
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, str):
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, list | tuple):
        items = list(value) if _is_bare(value) else [encode(item, arrays, exact=exact) for item in value]
        return {"tuple": items} if exact and isinstance(value, tuple) else items
    if isinstance(value, dict):
        return {"dict": [[encode(key, arrays), encode(item, arrays, exact=exact)] for key, item in value.items()]}
    if is_missing_in_pandas(value):
        return None
    if (tag := tag_of(value)) is None:
        raise TypeError(f"{describe(value)} cannot be saved, since a file holds no pickle; use text, numbers or dates")
    return {tag: encode(TAGGED[tag].write(value), arrays)}


def can_be_saved(value: Any) -> bool:
    try:
        encode(value, [])
    except TypeError:
        return False
    return True


def decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return value if _is_bare(value) else [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("array", "scalar"):
        array = arrays[f"a{content}"]
        return array if tag == "array" else array[()]
    if tag == "objects":
        items = decode(content, arrays)
        return np.fromiter(items if _is_bare(items) else map(_hashable, items), object, len(content))
    if tag == "dict":
        return {_hashable(decode(key, arrays)): decode(item, arrays) for key, item in content}
    return tuple(decode(content, arrays)) if tag == "tuple" else TAGGED[tag].read(decode(content, arrays))


def oldest_version(encoded: Any) -> int:
    """Of the format, that has all its tags."""
    if isinstance(encoded, list):
        return 1 if _is_bare(encoded) else max(map(oldest_version, encoded))
    if not isinstance(encoded, dict):
        return 1
    ((tag, content),) = encoded.items()
    return 2 if tag == "tuple" else max(TAGGED[tag].since if tag in TAGGED else 1, oldest_version(content))


def _is_bare(items: Any) -> bool:
    """Whether JSON holds them as they are. There may be one for each of a million fits."""
    return set(map(type, items)) <= {str, int, type(None)}


def _hashable(value: Any) -> Any:
    """A label or a key cannot be a list, so one that was stored so is a tuple."""
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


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
