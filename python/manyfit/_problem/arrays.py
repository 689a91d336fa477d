"""Array-likes as arrays of real numbers, with no copy where they are that already."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array, Floats
from manyfit._native import core

DEFAULT_TOLERANCE = 1e-12
_COARSE_TOLERANCE = {2: 2.0**-10, 4: 2.0**-23}  # the machine epsilon of float16 and float32
MOST_KEYS = 64  # in a list; a longer one is itself the labels
_FIRST_INEXACT_INTEGER = 2.0**53  # from which float64 may have rounded one
_FRAME_MARKS = ("__arrow_c_stream__", "__arrow_c_array__", "isna", "collect", "to_native")
_ARRAY_MARKS = ("__array__", "__array_interface__", "__array_struct__")
_ADVICE = {
    "c": "complex values; fit the real and imaginary parts apart",
    "M": "dates; convert them to numbers in a unit that you choose, as in (t - t[0]) / np.timedelta64(1, 'D')",
    "m": "durations; convert them to numbers in a unit that you choose, as in t / np.timedelta64(1, 'D')",
    "V": "records; pass a plain array or a frame",
}


def tolerance_of(dtype: Any) -> float:
    """Of the rank rule, for a column stored so."""
    return _COARSE_TOLERANCE.get(dtype.itemsize, DEFAULT_TOLERANCE) if dtype.kind == "f" else DEFAULT_TOLERANCE


def may_be_frame(value: Any) -> bool:
    """A cheap test that spares arrays and lists the import of Narwhals.

    It asks the class, since a frame has an attribute for each of its columns, and a series for each of its labels.
    """
    if isinstance(value, np.ndarray | list | tuple):
        return False
    return any(hasattr(value.__class__, name) for name in _FRAME_MARKS)


def is_frame(value: Any) -> bool:
    """Rather than a series or an array."""
    kind = unwrapped(value).__class__  # Dask's series have columns too, and a dtype
    return may_be_frame(value) and hasattr(kind, "columns") and not hasattr(kind, "dtype")


def count_axes(value: Any) -> int:
    """Without making an array of it."""
    if isinstance(value, list | tuple):
        return 1 + count_axes(value[0]) if value else 1
    if may_be_frame(value):
        return 1 + is_frame(value)
    return len(getattr(value, "shape", range(isinstance(value, range))))


def unwrapped(value: Any) -> Any:
    """What a frame or series of Narwhals holds, or a proxy such as Formulaic's matrices."""
    kind = type(value)
    if kind is not value.__class__:
        return getattr(value, "__wrapped__", value)
    return value.to_native() if hasattr(kind, "to_native") else value


def keep_kinds(value: Any) -> Any:
    """A list of labels as objects, if NumPy would change some: it reads ["a", nan] as ["a", "nan"]."""
    if not isinstance(value, list | tuple):
        return value
    kinds = set(map(type, value))
    if kinds == {np.datetime64} or kinds == {np.timedelta64}:
        return _in_one_unit(value)
    if len(kinds) < 2 and kinds != {int}:
        return value
    if all(issubclass(kind, int | float | np.number) and kind is not bool for kind in kinds):
        array = np.asarray(value)
        if array.dtype.kind != "f" or not (np.abs(array[np.isfinite(array)]) >= _FIRST_INEXACT_INTEGER).any():
            return array
        if all(issubclass(kind, float | np.floating) for kind in kinds):
            return array
        value = [item.item() if isinstance(item, np.number) else item for item in value]  # which compare exactly
    elif kinds <= {bool, int, np.bool_}:
        return value
    return np.fromiter(value, object, len(value))


def _in_one_unit(times: Any) -> Array:
    """NumPy takes the finest unit, and a time beyond the reach of that one wraps round."""
    array = np.asarray(times)
    if np.datetime_data(array.dtype)[0] in ("ns", "ps", "fs", "as"):
        days = f"{array.dtype.kind}8[D]"
        if not np.array_equal(array.astype(days), np.array(times, days), equal_nan=True):
            raise ValueError(f"a list holds times of several units, and {array.dtype} cannot hold them all; use one")
    return array


def split_mask(value: Any, name: str) -> "tuple[Array, Array | None]":
    """Any array-like as an array, and its mask if it has one."""
    masked = sys.modules.get("numpy.ma")
    if masked is not None:
        if isinstance(value, list | tuple) and any(isinstance(item, masked.MaskedArray) for item in value):
            value = masked.stack(value)  # np.asarray would drop their masks
        if isinstance(value, masked.MaskedArray):
            return np.asarray(value.data), None if value.mask is masked.nomask else np.asarray(value.mask)
    if hasattr(type(value), "glance"):  # NumPy would select each of its fits in turn
        raise TypeError(f"{name} must be an array, and is a {type(value).__name__}; pass one of its fields, such as .p")
    if hasattr(type(value), "toarray") and not isinstance(value, np.ndarray):
        raise TypeError(
            f"{name} is a sparse matrix, as only responses and candidates with two axes may be; pass {name}.toarray()"
        )
    if _is_no_array(value[0] if isinstance(value, list | tuple) and value else value):
        kind = type(value[0] if isinstance(value, list | tuple) else value).__name__
        raise TypeError(
            f"{name} must be an array, and {'holds' if isinstance(value, list | tuple) else 'is'} one of type {kind}"
        )
    try:
        return np.asarray(value), None
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular; for fits of unequal length, use by=") from error


def _is_no_array(value: Any) -> bool:
    """Whether its items are of its own kind, as an AnnData's are. NumPy would descend into them for minutes."""
    kind = type(value)
    if isinstance(value, str | bytes | list | tuple | Mapping) or any(hasattr(kind, name) for name in _ARRAY_MARKS):
        return False
    try:
        return hasattr(kind, "__len__") and type(value[0][0][0]) is kind
    except (TypeError, LookupError):
        return False


def real_array(value: Any, name: str) -> "tuple[Array, Array | None]":
    """An array of any real or boolean dtype, and its mask if it has one."""
    array, mask = (value, None) if type(value) is np.ndarray else split_mask(value, name)
    kind = array.dtype.kind
    if kind in "fiub":
        return array, mask
    if kind == "O":
        return _from_objects(array if mask is None else np.where(mask, np.nan, array), name), None
    if kind in _ADVICE:
        raise TypeError(f"{name} holds {_ADVICE[kind]}")
    raise _text_error(name, array.flat[0] if array.size else "")


def float_array(value: Any, name: str) -> Array:
    """A float64 array with NaN for masked entries; for arguments that are small or are copied anyway."""
    array, mask = real_array(value, name)
    array = array.astype(np.float64, copy=False)
    return array if mask is None else np.where(mask, np.nan, array)


def has_nan(values: Any) -> bool:
    array = np.asarray(values)
    return array.dtype.kind == "f" and array.size > 0 and bool(np.isnan(array.min()))


def keeping_infinities(operation: np.ufunc, left: Array, right: Array) -> Floats:
    """For a sum, a difference or a product. ``0 * inf`` would be NaN, which passes for a gap and hides the fault."""
    with np.errstate(all="ignore"):
        result: Floats = operation(left, right, dtype=np.float64)
    if any(own.dtype.kind == "f" and np.isinf(own).any() for own in (left, right)):
        result[np.isnan(result) & ~np.isnan(left) & ~np.isnan(right)] = np.inf
    return result


def _text_error(name: str, example: Any) -> TypeError:
    return TypeError(f"{name} holds text, such as {str(example)[:40]!r}; {advice_on_text(name)}")


def advice_on_text(where: str) -> str:
    """`where` is an argument, or a column of one. Only predictors can be factors."""
    argument = where.rpartition(" of ")[2] if where.startswith("column ") else where.partition(" ")[0]
    factor = {"X": ", or use a formula to make it a factor", "covariates": ", or for a factor g pass '~ g' with data="}
    return f"convert it to numbers{factor.get(argument, '')}"


def _from_objects(array: Array, name: str) -> Array:
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array of numbers; got {describe(array[()])}")
    flat = array.ravel()
    try:
        numbered = core.number_objects(flat)
    except TypeError as error:
        raise TypeError(f"{name} must hold numbers, not collections; for fits of unequal length, use by=") from error
    codes, distinct = numbered["codes"], numbered["distinct"]
    kinds = {type(value): value for value in reversed(distinct)}
    for kind, example in kinds.items():
        if issubclass(kind, str | bytes):
            raise _text_error(name, example)
        if issubclass(kind, complex | np.complexfloating):
            raise TypeError(f"{name} holds {_ADVICE['c']}")
        if issubclass(kind, np.datetime64 | np.timedelta64) or not hasattr(kind, "__float__"):
            raise TypeError(f"{name} must hold real numbers; found {describe(example)}. Convert it first")
    dtype = next((kind for kind in (np.float16, np.float32) if set(kinds) == {kind}), np.float64)  # for the rank rule
    try:
        numbers = np.array([*distinct, np.nan], dtype=dtype)
    except OverflowError as error:
        raise ValueError(f"{name} holds an integer too large for float64; rescale it") from error
    return numbers[codes].reshape(array.shape)
