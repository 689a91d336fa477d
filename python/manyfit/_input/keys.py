"""Columns of labels, in a form that the core can compare and sort."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._input.arrays import split_mask
from manyfit._native import core
from manyfit._types import Array


class Key(NamedTuple):
    values: Array  # (n,): the labels, or places in `levels`
    mask: "Array | None" = None  # true where a label is missing
    levels: "Array | None" = None  # in sorted order
    name: str | None = None

    @property
    def source(self) -> "tuple[Array, Array | None]":
        return self.values, self.mask

    def labels_at(self, rows: Array) -> Array:
        labels = self.values[rows]
        gaps = None if self.mask is None else self.mask[rows]
        if self.levels is not None:
            labels = self.levels[labels] if len(self.levels) else np.empty(len(rows), object)
        return labels if gaps is None or not gaps.any() else with_missing(labels, gaps)


def with_missing(labels: Array, gaps: Array) -> Array:
    """Marks the gaps with NaN or NaT where the dtype has one, else with None among objects."""
    native = labels.dtype.kind in "fMm"
    labels = labels.copy() if native else labels.astype(object)
    labels[gaps] = None
    return labels


def read_key(value: Any, argument: str) -> Key:
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if len(kinds) > 1 and not all(issubclass(kind, int | float | np.number) for kind in kinds):
            value = np.fromiter(value, object, len(value))  # NumPy would read ["a", nan] as ["a", "nan"]
    array, mask = split_mask(value, argument)
    if array.ndim != 1:
        raise ValueError(
            f"{argument} must have one label per row; got shape {array.shape}. For several keys, pass a list of them"
        )
    name = getattr(value, "name", None)
    name = name if isinstance(name, str) and name else None
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "cV":
        raise TypeError(f"{argument} cannot be sorted: it holds {'complex values' if kind == 'c' else 'records'}")
    if kind in "OT" or (kind == "f" and size > 8):
        objects = array.astype(object, copy=False)
        return _object_key(objects if mask is None else np.where(mask, np.nan, objects), argument, name)
    native = np.dtype(np.float32) if kind == "f" and size == 2 else array.dtype.newbyteorder("=")
    return Key(array.astype(native, copy=False), None if mask is None else np.ascontiguousarray(mask), None, name)


def _object_key(objects: Array, argument: str, name: str | None) -> Key:
    try:
        codes, found = core.number_objects(objects)
        distinct = np.fromiter(found, object, len(found))
        order = np.argsort(distinct, kind="stable")
    except TypeError as error:
        raise TypeError(f"{argument} must hold labels of one sortable kind: {error}") from error
    ranks = np.zeros(len(order) + 1, np.int32)
    ranks[order] = np.arange(len(order))
    gaps = codes < 0
    return Key(ranks[codes], gaps if gaps.any() else None, distinct[order], name)
