"""The matrices of anndata, whose rows and columns have labels of their own."""

import sys
from typing import Any


def is_annotated(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("anndata"), "AnnData", ()))


def matrix_of(annotated: Any, argument: str) -> tuple[Any, tuple[str, ...]]:
    """Its ``X``, read into memory if it is in a file or Dask's, and the names of its columns."""
    matrix = annotated.X
    if matrix is None:
        raise ValueError(f"{argument} is an AnnData with no X; set its X to the layer that you mean")
    matrix = matrix.to_memory() if hasattr(type(matrix), "to_memory") else matrix
    matrix = matrix.compute() if hasattr(type(matrix), "compute") else matrix
    return matrix, tuple(map(str, annotated.var_names.tolist()))


def rows_of(annotated: Any) -> Any:
    """Its ``obs``, as a pandas frame."""
    obs = annotated.obs
    return obs.to_memory() if hasattr(type(obs), "to_memory") else obs
