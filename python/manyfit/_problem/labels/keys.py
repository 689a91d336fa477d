"""Columns of labels, in a form that the core can compare and sort."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array
from manyfit._native import core
from manyfit._problem.labels.labels import Labels, objects, with_missing
from manyfit._problem.labels.times import instants_of


class Key(NamedTuple):
    values: Any  # (n,), an array or an ArrowColumn: the labels, or codes that sort as they do
    mask: "Array | None" = None  # true where a label is missing
    name: str | None = None
    labels: Labels | None = None  # of each row

    def labels_at(self, rows: Array) -> Labels:
        assert self.labels is not None
        return self.labels.take(rows)


class MaskedLabels(Labels):
    """The parts of one of NumPy's masked arrays."""

    def __init__(self, data: Array, mask: Array) -> None:
        self._data, self._mask = data, mask
        self.type = Labels(data).type

    def _read_values(self) -> Array:
        return with_missing(self._data, self._mask)

    def __len__(self) -> int:
        return len(self._data)

    def take(self, places: Array) -> Labels:
        return Labels(with_missing(Labels(self._data).take(places).values, self._mask[places]))

    def in_place(self) -> Key | None:
        return None if _needs_objects(self._data.dtype) else number_key(self._data, self._mask)


def array_labels(array: Array, mask: "Array | None", argument: str) -> Labels:
    if array.ndim != 1:
        raise ValueError(
            f"{argument} must have one label per row; got shape {array.shape}. For several keys, pass a list of them"
        )
    if array.dtype.kind == "T":
        array = array.astype(object)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return Labels(array) if mask is None else MaskedLabels(array, mask)


def key_of(labels: Labels, argument: str, name: str | None = None) -> Key:
    key = labels.in_place() or _key_of_values(labels, argument)
    return Key(key.values, key.mask, name, labels)


def number_key(values: Array, mask: "Array | None") -> Key:
    """For an array of any dtype that the core reads."""
    dtype = np.dtype(np.float32) if values.dtype.char == "e" else values.dtype.newbyteorder("=")
    return Key(values.astype(dtype, copy=False), None if mask is None else np.ascontiguousarray(mask))


def _needs_objects(dtype: Any) -> bool:
    return dtype.kind in "OTcV" or (dtype.kind == "f" and dtype.itemsize > 8)


def _key_of_values(labels: Labels, argument: str) -> Key:
    values = labels.values
    if values.dtype.kind in "cV":
        what = "complex values" if values.dtype.kind == "c" else "records"
        raise TypeError(f"{argument} cannot be sorted: it holds {what}")
    if not _needs_objects(values.dtype):
        return number_key(values, None)
    try:
        numbered = core.number_objects(values.astype(object, copy=False))
        codes, distinct = numbered["codes"], objects(numbered["distinct"])
        order = np.argsort(distinct, kind="stable")
    except TypeError as error:
        raise TypeError(f"{argument} must hold labels of one sortable kind: {error}") from error
    if len(distinct) and getattr(distinct[0], "tzinfo", None) is not None and hasattr(distinct[0], "year"):
        # Python takes the two half past twos of a night on which clocks go back for one time.
        return Key(instants_of(values))
    ranks = np.zeros(len(order) + 1, np.int32)
    ranks[order] = np.arange(len(order))
    gaps = codes < 0
    return Key(ranks[codes], gaps if gaps.any() else None)
