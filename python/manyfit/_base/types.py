"""Names for the array types in signatures, and what every layer does with such arrays."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Array: TypeAlias = "NDArray[Any]"
Floats: TypeAlias = "NDArray[np.float64]"
Integers: TypeAlias = "NDArray[np.int64]"
Booleans: TypeAlias = "NDArray[np.bool_]"
Shape: TypeAlias = tuple[int, ...]
PerFit: TypeAlias = Any  # an array of the batch shape, or a NumPy scalar for one fit


def read_only(array: Array) -> Array:
    """Stored results are locked, since later ones are made from them."""
    array.setflags(write=False)
    return array


def frozen(values: Any) -> PerFit:
    """As `read_only`, and a number for an array of no axes."""
    array = values if type(values) is np.ndarray else np.asarray(values)
    if not array.ndim:
        return array[()]
    array.setflags(write=False)
    return array


def take_fits(array: Array, shape: Shape, fits: Array) -> Array:
    """The entries of an array that starts with `shape`, at flat positions."""
    taken: Array = array.reshape(math.prod(shape), *array.shape[len(shape) :])[fits, ...]
    return taken


def length(vectors: Floats, axis: int) -> Floats:
    """The Euclidean norm, safe from overflow."""
    return np.asarray(np.hypot.reduce(vectors, axis=axis, initial=0.0))


def positive_or_nan(values: Array) -> Floats:
    """A divisor or a count of degrees of freedom that makes a result NaN where it is not positive."""
    return np.where(values > 0, values, np.nan)
