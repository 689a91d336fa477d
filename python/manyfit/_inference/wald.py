"""Variances and Wald statistics in whitened coordinates, where the classical covariance is the identity.

Nothing here forms a covariance matrix of the coefficients, which would square the condition number.
"""

import numpy as np

from manyfit._base.types import Floats
from manyfit._inference.errors.model import Errors
from manyfit._inference.estimability import length
from manyfit._solve.solution import Solution


def whitened(solution: Solution, combinations: Floats) -> Floats:
    """S + (k, q), for the rows of a (q, k) matrix."""
    return solution.root @ solution.shifted(combinations).mT


@np.errstate(all="ignore")
def standard_errors(columns: Floats, errors: Errors) -> Floats:
    """S + (q,), of whitened combinations."""
    lengths = length(columns, -2)
    if errors.meat is not None:
        unit = columns / np.where(lengths > 0, lengths, 1)[..., None, :]
        lengths = lengths * np.sqrt(np.einsum("...kq,...kq->...q", unit, errors.meat @ unit))
    return lengths * errors.scale[..., None]


@np.errstate(all="ignore")
def standardiser(columns: Floats, meat: "Floats | None", threads: int) -> Floats:
    """S + (q, q): W such that W'W is the inverse covariance, at unit scale, of independent whitened combinations."""
    from manyfit import linalg

    lengths = length(columns, -2)
    usable = (np.isfinite(lengths) & (lengths > 0))[..., None].all(axis=-2, keepdims=True)
    unit = np.where(usable, columns / lengths[..., None, :], 0)
    basis, triangle, _ = linalg.qr(
        unit, pivoting=False, mode="r" if meat is None else "reduced", threads=threads or None
    )
    result = np.eye(columns.shape[-1]) / lengths[..., None]
    for j in range(columns.shape[-1]):
        result[..., j, :] -= (triangle[..., None, :j, j] @ result[..., :j, :])[..., 0, :]
        result[..., j, :] /= triangle[..., j, j, None]
    if basis is not None and meat is not None:
        result = _inverse_root(basis.mT @ meat @ basis, threads) @ result
    return np.where(usable, result, np.nan)


@np.errstate(all="ignore")
def subspace_wald(effects: Floats, projector: Floats, errors: Errors, threads: int) -> Floats:
    """S: the Wald statistic, with a robust covariance, for a projection of the effects being zero."""
    assert errors.meat is not None
    middle = projector @ errors.meat @ projector + (np.eye(effects.shape[-1]) - projector)
    scaled = _inverse_root(middle, threads) @ (projector @ effects[..., None])
    return np.asarray((length(scaled[..., 0], -1) / errors.scale) ** 2)


def _inverse_root(symmetric: Floats, threads: int) -> Floats:
    """NaN unless positive definite, as it is not with too few clusters, and may not be with two ways."""
    from manyfit import linalg

    finite = np.isfinite(symmetric).all(axis=(-2, -1), keepdims=True)
    left, values, right = linalg.svd(np.where(finite, symmetric, 0), threads=threads or None)
    definite = (values > 1e-12 * values[..., :1]) & (np.einsum("...ij,...ji->...j", left, right) > 0)
    return np.asarray(right / np.sqrt(np.where(definite.all(axis=-1, keepdims=True), values, np.nan))[..., None])
