"""The error for an optional library that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARY_OF = {"dask": "Dask", "plot": "Matplotlib", "sklearn": "scikit-learn", "xarray": "xarray"}


@contextmanager
def needs_extra(extra: str, member: str | None = None) -> Iterator[None]:
    """Around the imports of the module that has the extra's name, or of a `member` that needs it."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{member or f'manyfit.{extra}'} needs {_LIBRARY_OF[extra]}; in a clone of manyfit, run: "
            f'pip install ".[{extra}]"'
        ) from error
