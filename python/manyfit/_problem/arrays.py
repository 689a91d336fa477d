"""Array-likes as arrays of real numbers, with no copy where they are that already."""

import sys
from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array, Floats
from manyfit._native import core

DEFAULT_TOLERANCE = 1e-12
_COARSE_TOLERANCE = {2: 2.0**-10, 4: 2.0**-23}  # the machine epsilon of float16 and float32
_FRAME_MARKS = ("__arrow_c_stream__", "__arrow_c_array__", "isna", "collect", "to_native")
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
    """A cheap test that spares arrays and lists the import of Narwhals."""
    return not isinstance(value, np.ndarray | list | tuple) and any(hasattr(type(value), name) for name in _FRAME_MARKS)


def is_frame(value: Any) -> bool:
    """Rather than a series or an array."""
    return may_be_frame(value) and hasattr(type(value), "columns")


def keep_kinds(value: Any) -> Any:
    """A list of mixed labels as objects: NumPy would read ["a", nan] as ["a", "nan"]."""
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        if len(kinds) > 1 and not all(issubclass(kind, int | float | np.number) for kind in kinds):
            return np.fromiter(value, object, len(value))
    return value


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
    if hasattr(value, "toarray"):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    try:
        return np.asarray(value), None
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular; for fits of unequal length, use by=") from error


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
    try:
        numbers = np.array([*distinct, np.nan], dtype=np.float64)
    except OverflowError as error:
        raise ValueError(f"{name} holds an integer too large for float64; rescale it") from error
    return numbers[codes].reshape(array.shape)
