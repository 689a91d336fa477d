"""Which values are lazy, going by their type alone: a frame has an attribute for each of its columns."""

from functools import lru_cache
from typing import Any

_REMEMBERED_TYPES = 256

# The library, the start of a class's module, and the class.
_LAZY_CLASSES = (
    ("dask", "dask.array.", "Array"),
    ("dask", "dask.dataframe.", "DataFrame"),
    ("dask", "dask.dataframe.", "Series"),  # an Index is one
    ("polars", "polars.", "LazyFrame"),
    ("other", "duckdb", "DuckDBPyRelation"),
    ("other", "_duckdb", "DuckDBPyRelation"),
    ("other", "pyspark.sql.", "DataFrame"),
    ("other", "sqlframe.", "BaseDataFrame"),
    ("other", "ibis.", "Table"),
    ("other", "daft.", "DataFrame"),
)


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask frame, series, index or array, or a lazy frame that Narwhals reads."""
    return library_of(value) is not None


def library_of(value: Any) -> str | None:
    """One of "dask", "polars" and "other"; or None if the value is not lazy."""
    kind: type = type(value)
    return _library_of_type(kind)


@lru_cache(_REMEMBERED_TYPES)
def _library_of_type(kind: type) -> str | None:
    for base in kind.__mro__:
        for library, module, name in _LAZY_CLASSES:
            if base.__name__ == name and str(base.__module__).startswith(module):
                return library
    return "other" if hasattr(kind, "__narwhals_lazyframe__") else None
