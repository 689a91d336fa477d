"""Columns of labels, in a form that the core can compare and sort."""

from collections.abc import Callable
from datetime import UTC
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array
from manyfit._native import core


class Labels:
    """One label per group. Python strings are slow to make, so the array waits until it is wanted."""

    def __init__(
        self, make: Callable[[], Array], make_series: Callable[[], Any] | None = None, zone: str | None = None
    ) -> None:
        self._make, self._make_series, self._zone = make, make_series, zone

    @cached_property
    def series(self) -> Any:
        """The same labels in the caller's library and dtype, as a Narwhals series; None if they came as an array."""
        return self._make_series and self._make_series()

    @cached_property
    def values(self) -> Array:
        return self._make()

    @property
    def categories(self) -> "Array | None":
        """All labels in their declared order, if the column has one."""
        native = None if self.series is None else self.series.to_native()
        declared = getattr(getattr(native, "dtype", None), "categories", None)
        return None if not hasattr(declared, "to_numpy") else np.asarray(declared)

    @property
    def zone(self) -> str | None:
        """The time zone in which to show `values`, which are in UTC."""
        return self._zone if self.series is None else getattr(self.series.dtype, "time_zone", None)

    def holding(self, values: Array) -> "Labels":
        """Other labels of the same column."""
        return Labels(values.view, None, self.zone)

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (self.values.view, None, self.zone)


class Key(NamedTuple):
    values: Any  # (n,), an array or an ArrowColumn: the labels, or codes that sort as they do
    mask: "Array | None" = None  # true where a label is missing
    levels: "Array | None" = None  # that the codes stand for
    name: str | None = None
    take: Callable[[Array], Labels] | None = None  # for a column of a frame

    def labels_at(self, rows: Array) -> Labels:
        if self.take is not None:
            return self.take(rows)
        labels = self.values[rows]
        if self.levels is not None:
            labels = self.levels[labels] if len(self.levels) else np.empty(len(rows), object)
        return Labels((labels if self.mask is None else with_missing(labels, self.mask[rows])).view)


def with_missing(labels: Array, gaps: Array) -> Array:
    """Marks the gaps with NaN or NaT where the dtype has one, else with None among objects."""
    if not gaps.any():
        return labels
    labels = labels.copy() if labels.dtype.kind in "fMm" else labels.astype(object)
    labels[gaps] = None
    return labels


def is_missing(labels: Array) -> Array:
    if labels.dtype.kind == "O":
        return np.asarray(core.number_objects(labels)["codes"] < 0)
    return np.asarray(labels != labels)


def equal_labels(labels: Array, label: Any) -> Array:
    if np.ndim(label) == 0 and is_missing(np.array([label], object))[0]:
        return is_missing(labels.ravel()).reshape(labels.shape)
    try:
        if labels.dtype.kind in "Mm":
            if getattr(label, "tzinfo", None) is not None:
                label = label.astimezone(UTC).replace(tzinfo=None)
            label = label.to_numpy() if hasattr(label, "to_numpy") else labels.dtype.type(label)
        return np.asarray(labels == label) if np.ndim(label) == 0 else np.zeros(labels.shape, bool)
    except (TypeError, ValueError):
        return np.zeros(labels.shape, bool)


def array_key(array: Array, mask: "Array | None", argument: str) -> Key:
    if array.ndim != 1:
        raise ValueError(
            f"{argument} must have one label per row; got shape {array.shape}. For several keys, pass a list of them"
        )
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind in "cV":
        raise TypeError(f"{argument} cannot be sorted: it holds {'complex values' if kind == 'c' else 'records'}")
    if kind in "OT" or (kind == "f" and size > 8):
        objects = array.astype(object, copy=False)
        return _object_key(objects if mask is None else np.where(mask, np.nan, objects), argument)
    native = np.dtype(np.float32) if kind == "f" and size == 2 else array.dtype.newbyteorder("=")
    return Key(array.astype(native, copy=False), None if mask is None else np.ascontiguousarray(mask))


def _object_key(objects: Array, argument: str) -> Key:
    try:
        numbered = core.number_objects(objects)
        codes, found = numbered["codes"], numbered["distinct"]
        distinct = np.fromiter(found, object, len(found))
        order = np.argsort(distinct, kind="stable")
    except TypeError as error:
        raise TypeError(f"{argument} must hold labels of one sortable kind: {error}") from error
    ranks = np.zeros(len(order) + 1, np.int32)
    ranks[order] = np.arange(len(order))
    gaps = codes < 0
    return Key(ranks[codes], gaps if gaps.any() else None, distinct[order])
