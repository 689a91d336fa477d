"""The error for an optional library that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARY_OF = {"dask": "Dask", "plot": "Matplotlib", "sklearn": "scikit-learn"}


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around the imports of the module that has the extra's name."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f'manyfit.{extra} needs {_LIBRARY_OF[extra]}; in a clone of manyfit, run: pip install ".[{extra}]"'
        ) from error
