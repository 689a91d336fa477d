"""Batches of matrices on their way to the core's factorisations, and the results on their way back."""

import math
from typing import Any, NoReturn

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats, Shape
from manyfit._native import core
from manyfit._problem.arrays import float_array, real_array

_FAULTS = {
    core.MatrixFault.not_finite: "{name}{where} holds a NaN or an infinity",
    core.MatrixFault.not_symmetric: "{name}{where} is not symmetric",
    core.MatrixFault.not_positive_definite: "{name}{where} is not positive definite",
    core.MatrixFault.singular_update: "the update{where} is singular: 1 + v @ A_inv @ u is zero to rounding",
}
# On a matrix scaled to a unit diagonal: what a caller's own rounding could explain.
_ASYMMETRY_ALLOWED = 1e-8
_NEGATIVE_EIGENVALUE_ALLOWED = 1e-10
_LARGEST_SCALED = 1e100  # far beyond any semidefinite matrix's entries, and safe to square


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


def raise_fault(fault: core.MatrixFault, matrix: int, batch: Shape, name: str) -> NoReturn:
    index = tuple(map(int, np.unravel_index(matrix, batch)))
    where = f" at batch index {index[0] if len(index) == 1 else index}" if batch else ""
    raise np.linalg.LinAlgError(_FAULTS[fault].format(name=name, where=where))


def results_of(outcome: dict[str, Any], batch: Shape, name: str) -> dict[str, Array]:
    """What a factorisation gave, with the batch's axes; or its fault, as an error about the argument `name`."""
    if "fault" in outcome:
        raise_fault(outcome["fault"], outcome["matrix"], batch, name)
    return {key: result.reshape(batch + result.shape[1:]) for key, result in outcome.items()}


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
        scaled = np.clip(matrix / scale / scale[:, None], -_LARGEST_SCALED, _LARGEST_SCALED)
    if np.abs(scaled - scaled.T).max(initial=0) > _ASYMMETRY_ALLOWED:
        raise ValueError(f"{name} is not symmetric; pass ({name} + {name}.T) / 2 if that is what you mean")
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if size and values[0] < -_NEGATIVE_EIGENVALUE_ALLOWED * abs(values[-1]):
        raise ValueError(f"{name} is indefinite: it has a negative eigenvalue, and must be positive semidefinite")
    values[values <= 4 * size * np.finfo(float).eps * values.max(initial=0)] = 0
    return scale, values, vectors
