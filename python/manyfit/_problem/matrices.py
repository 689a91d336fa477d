"""Batches of matrices on their way to the core's factorisations, and the results on their way back."""

import math
from typing import Any, NoReturn

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats, Shape
from manyfit._problem.arrays import float_array, real_array

# By the core's MatrixFault::Kind.
_FAULTS = {
    1: "{name}{where} holds a NaN or an infinity",
    2: "{name}{where} is not symmetric",
    3: "{name}{where} is not positive definite",
    4: "the update{where} is singular: 1 + v @ A_inv @ u is zero to rounding",
}


def read_matrices(value: Any, name: str, *, square: bool = False) -> Array:
    array, mask = real_array(value, name)
    if array.ndim < 2 or (square and array.shape[-1] != array.shape[-2]):
        raise ValueError(f"{name} must have shape (..., {'k' if square else 'n'}, k); got {array.shape}")
    return array if mask is None else float_array(value, name)


def flatten(matrices: Array, batch: Shape) -> Floats:
    """Contiguous float64 of shape (count, rows, columns)."""
    count, shape = math.prod(batch), matrices.shape[-2:]
    in_place = matrices.dtype == np.float64 and matrices.flags.c_contiguous and matrices.flags.aligned
    copies = 1 if in_place and matrices.shape[:-2] == batch else 2  # counting the results
    require_doubles((copies * count + 4) * math.prod(shape), "the factorisation")
    return np.require(np.broadcast_to(matrices, batch + shape), np.float64, ["C", "A"]).reshape(count, *shape)


def raise_fault(fault: tuple[int, int], batch: Shape, name: str) -> NoReturn:
    index = tuple(map(int, np.unravel_index(fault[0], batch)))
    where = f" at batch index {index[0] if len(index) == 1 else index}" if batch else ""
    raise np.linalg.LinAlgError(_FAULTS[fault[1]].format(name=name, where=where))


def results_of(outcome: "tuple[tuple[Array, ...], tuple[int, int] | None]", batch: Shape, name: str) -> list[Array]:
    results, fault = outcome
    if fault is not None:
        raise_fault(fault, batch, name)
    return [result.reshape(batch + result.shape[1:]) for result in results]


def symmetric_eigen(value: Any, name: str, size: int, meaning: str) -> tuple[Floats, Floats, Floats]:
    """For a positive semidefinite argument, or its diagonal: `scale`, and the ascending eigenvalues and the vectors of
    the matrix with its rows and columns divided by that, so that what counts as zero does not depend on units.
    """
    matrix = float_array(value, name)
    if matrix.shape not in ((size, size), (size,)):
        raise ValueError(f"{name} must have shape {(size, size)} or {(size,)}, {meaning}; got {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds a NaN or an infinity")
    require_doubles(6 * size**2, name)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    diagonal = np.abs(matrix.diagonal())
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0) or 1))
    with np.errstate(over="ignore"):
        scaled = np.clip(matrix / scale / scale[:, None], -1e100, 1e100)
    if np.abs(scaled - scaled.T).max(initial=0) > 1e-8:
        raise ValueError(f"{name} is not symmetric; pass ({name} + {name}.T) / 2 if that is what you mean")
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if size and values[0] < -1e-10 * abs(values[-1]):
        raise ValueError(f"{name} is indefinite: it has a negative eigenvalue, and must be positive semidefinite")
    values[values <= 4 * size * np.finfo(float).eps * values.max(initial=0)] = 0
    return scale, values, vectors
