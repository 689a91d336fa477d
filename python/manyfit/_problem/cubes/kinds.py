"""Which values are xarray's."""

import sys
from typing import Any

from manyfit._problem.arrays import MOST_KEYS


def is_data_array(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def is_dataset(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "Dataset", ()))


def is_anonymous(array: Any) -> bool:
    """Whether a DataArray has only the names that xarray makes up, which label nothing."""
    return not array.coords and array.dims == tuple(f"dim_{axis}" for axis in range(array.ndim))


def variables_of(value: Any) -> list[Any]:
    """The DataArrays in an argument: itself, those of a Dataset, or those in a short list."""
    if is_dataset(value):
        return list(value.data_vars.values())
    items = value[:MOST_KEYS] if isinstance(value, list | tuple) else [value]
    return list(filter(is_data_array, items))
