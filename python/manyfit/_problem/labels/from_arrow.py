"""Labels in PyArrow's arrays, which pandas' columns may hold too."""

import sys
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array
from manyfit._native import core
from manyfit._problem.arrow import ArrowColumn
from manyfit._problem.labels.keys import Key, key_of
from manyfit._problem.labels.labels import Labels, LabelType, is_missing, objects, with_missing

TEXT_TYPES = ("string", "large_string", "string_view")
IN_PANDAS = "arrow "  # starts the dtype of labels from a pandas column of ArrowDtype
_BYTES_TYPES = ("binary", "large_binary", "binary_view")
_BYTES_IN_A_VIEW = 16


class ArrowLabels(Labels):
    def __init__(self, column: Any, pandas_dtype: str | None = None) -> None:
        """`column` is chunked. For a column of pandas, `pandas_dtype` is its name, or IN_PANDAS for ArrowDtype."""
        self.column, self._pandas_dtype = column, pandas_dtype
        self._is_dictionary = sys.modules["pyarrow"].types.is_dictionary(column.type)
        self._value_type = column.type.value_type if self._is_dictionary else column.type

    def __len__(self) -> int:
        return len(self.column)

    @property
    def may_be_text(self) -> bool:
        return str(self._value_type) in TEXT_TYPES

    @cached_property
    def _dictionary(self) -> "_Dictionary":
        return _Dictionary.of(self.column)

    @cached_property
    def _ranked(self) -> tuple[Array, Array]:
        """Each entry's place among the dictionary's distinct labels, in their order, and the first entry of each."""
        entries = ArrowLabels(_chunked(self._dictionary.entries))
        found = core.encode(key_of(entries, "a dictionary"), threads=1)
        ranks, first = found["codes"], found["first"]
        if len(first) and is_missing(entries.take(first[-1:]).values)[0]:
            ranks[ranks == len(first) - 1] = -1
            first = first[:-1]
        if not self.column.type.ordered:
            return ranks, first
        return np.append(np.argsort(np.argsort(first)), -1).astype(np.int32)[ranks], np.sort(first)

    def _read_values(self) -> Array:
        column = self.take(np.arange(len(self))).column if self._is_dictionary else self.column  # type: ignore[attr-defined]
        return _values_of(column)

    def _read_type(self) -> LabelType:
        value_type, pandas_dtype = self._value_type, self._pandas_dtype
        zone = getattr(value_type, "tz", None)
        dtype = str(value_type) if zone is None else f"timestamp[{value_type.unit}]"
        if pandas_dtype is not None:
            dtype = IN_PANDAS + dtype if pandas_dtype == IN_PANDAS else pandas_dtype
        plain = LabelType("pyarrow" if pandas_dtype is None else "pandas", dtype, zone)
        if not self._is_dictionary:
            return plain
        ordered = self.column.type.ordered
        categories = _values_of(_taken(self._dictionary.entries, self._ranked[1])) if ordered else None
        return plain._replace(code_type=str(self.column.type.index_type), categories=categories, ordered=ordered)

    def take(self, places: Array) -> Labels:
        """The result is plain, whatever the encoding was; its type remembers that."""
        pa = sys.modules["pyarrow"]
        if self._is_dictionary:
            codes = self._dictionary.codes_at(places)
            taken = _taken(self._dictionary.entries, np.maximum(codes, 0), codes < 0)
        else:
            parts, order = _by_chunk(self.column, places)
            pieces = [_taken(self.column.chunk(at), rows) for at, rows in parts]
            taken = pieces[0] if len(pieces) == 1 else pa.concat_arrays(pieces or [_taken(_empty(self.column), places)])
            taken = taken if order is None else taken.take(order)
        labels = ArrowLabels(_chunked(taken), self._pandas_dtype)
        labels.type = self.type
        return labels

    def in_place(self) -> Key | None:
        if _core_reads(self._value_type) and not (self._is_dictionary and self.column.type.ordered):
            return self._as_key()
        if not self._is_dictionary:
            return None
        ranks = self._ranked[0]
        if len(set(self._dictionary.starts)) == 1 and np.array_equal(ranks, np.arange(len(ranks))):
            indices = [chunk.indices for chunk in self.column.chunks]
            return Key(ArrowColumn.of(sys.modules["pyarrow"].chunked_array(indices)))
        codes = np.append(ranks, np.int32(-1))[self._dictionary.codes_at(np.arange(len(self)))]
        return Key(codes, codes < 0)

    def text_in_place(self) -> Key:
        return self._as_key()

    def _as_key(self) -> Key:
        return Key(ArrowColumn.of(self.column))


class _Dictionary(NamedTuple):
    """The dictionaries of a column's chunks, end to end. One that several chunks share is there once."""

    column: Any
    entries: Any  # may repeat, and may be null
    starts: list[int]  # of each chunk's among them

    @classmethod
    def of(cls, column: Any) -> "_Dictionary":
        start_of: dict[Any, int] = {}
        distinct, starts, size = [], [], 0
        for dictionary in (chunk.dictionary for chunk in column.chunks):
            memory = (dictionary.offset, len(dictionary), *(own and own.address for own in dictionary.buffers()))
            if memory not in start_of:
                start_of[memory] = size
                distinct.append(dictionary)
                size += len(dictionary)
            starts.append(start_of[memory])
        pa = sys.modules["pyarrow"]
        entries = pa.concat_arrays(distinct) if len(distinct) > 1 else (distinct or [_empty(column).dictionary])[0]
        return cls(column, entries, starts)

    def codes_at(self, rows: Array) -> Array:
        """The entry of each row, or -1."""
        parts, order = _by_chunk(self.column, rows)
        pieces = [np.empty(0, np.int64)]
        for at, own in parts:
            codes = self.column.chunk(at).indices.take(own).cast("int64").fill_null(-1).to_numpy()
            pieces.append(np.where(codes < 0, -1, codes + self.starts[at]))
        codes = np.concatenate(pieces)
        return codes if order is None else codes[order]


def _chunked(array: Any) -> Any:
    return sys.modules["pyarrow"].chunked_array([array])


def _empty(column: Any) -> Any:
    return sys.modules["pyarrow"].nulls(0, column.type)


def _by_chunk(column: Any, rows: Array) -> "tuple[list[tuple[int, Array]], Array | None]":
    """The rows within each chunk that has some, and what puts them back in order. PyArrow would join all the chunks."""
    if column.num_chunks == 1:
        return [(0, rows)], None
    starts = np.cumsum([0, *map(len, column.chunks)])
    order = None if (rows[1:] >= rows[:-1]).all() else np.argsort(rows)
    ascending = rows if order is None else rows[order]
    pieces = np.split(ascending, np.searchsorted(ascending, starts[1:-1]))
    parts = [(at, own - starts[at]) for at, own in enumerate(pieces) if len(own)]
    if order is None:
        return parts, None
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    return parts, back


def _taken(array: Any, rows: Array, gaps: "Array | None" = None) -> Any:
    """In memory of its own. PyArrow cannot take from views, so those come as text or bytes with offsets."""
    pa = sys.modules["pyarrow"]
    if not str(array.type).endswith("_view") or pa.types.is_nested(array.type):
        return array.take(pa.array(rows, mask=gaps))
    with_offsets = pa.large_string() if str(array.type) == "string_view" else pa.large_binary()
    if not len(array) or not len(rows):
        return pa.nulls(len(rows), with_offsets)
    _, views, *texts = array.buffers()
    chosen = np.frombuffer(views, f"V{_BYTES_IN_A_VIEW}", array.offset + len(array))[array.offset + rows]
    is_valid = array.is_valid().take(rows).to_numpy(zero_copy_only=False) & (True if gaps is None else ~gaps)
    buffers = [pa.array(is_valid).buffers()[1], pa.py_buffer(chosen.view(np.uint8)), *texts]
    try:
        return pa.Array.from_buffers(array.type, len(rows), buffers).cast(with_offsets)
    except ValueError:  # older versions take no more buffers than two
        return _taken(array.cast(with_offsets), rows, gaps)


def _core_reads(value_type: Any) -> bool:
    types = sys.modules["pyarrow"].types
    is_time = types.is_temporal(value_type) and not types.is_interval(value_type)
    named = str(value_type) in (*TEXT_TYPES, *_BYTES_TYPES, "bool", "float", "double")
    return bool(named or is_time or types.is_integer(value_type))


def _values_of(array: Any) -> Array:
    """Of an array or a chunked one that is not encoded."""
    pa, own = sys.modules["pyarrow"], array.type
    if getattr(own, "extension_name", "").startswith("pandas."):  # its periods and intervals
        return np.asarray(array.to_pandas().to_numpy(object, na_value=None))
    if isinstance(own, pa.BaseExtensionType):
        return _values_of(array.cast(own.storage_type))
    if (pa.types.is_integer(own) or pa.types.is_boolean(own)) and array.null_count:  # NaN would make floats of them
        filled = array.fill_null(False if pa.types.is_boolean(own) else 0)
        return with_missing(np.asarray(filled), np.asarray(array.is_null()))
    if _core_reads(own) or pa.types.is_floating(own):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    return objects(array.to_pylist())
