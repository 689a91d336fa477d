"""Names for the array types in signatures."""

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
    array = np.asarray(values)
    return read_only(array) if array.ndim else array[()]
