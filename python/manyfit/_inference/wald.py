"""Variances and Wald statistics in whitened coordinates, where the classical covariance is the identity.

Nothing here forms a covariance matrix of the coefficients, which would square the condition number.
"""

import numpy as np

from manyfit._base.types import Booleans, Floats, length
from manyfit._native import core
from manyfit._problem.matrices import flatten, results_of

_SINGULAR = 1e-12  # an eigenvalue of a meat under this share of the largest is rounding


@np.errstate(all="ignore")
def unit_errors(columns: Floats, meat: "Floats | None") -> Floats:
    """S + (q,): the standard errors at unit scale of whitened combinations, S + (k, q).

    A variance that is negative by rounding alone is 0. One that is truly so, as two-way clusters can give, is NaN.
    """
    lengths = length(columns, -2)
    if meat is None:
        return lengths
    unit = columns / np.where(lengths > 0, lengths, 1)[..., None, :]
    variance = np.einsum("...kq,...kq->...q", unit, meat @ unit)
    rounding = core.VARIANCE_ROUNDING * np.abs(np.diagonal(meat, axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
    return lengths * np.sqrt(np.where((variance < 0) & (variance >= -rounding), 0, variance))


@np.errstate(all="ignore")
def wald_norm(gap: Floats, columns: Floats, tested: Booleans, meat: "Floats | None", threads: int) -> Floats:
    """S: the root of the Wald statistic, at unit scale, that some whitened combinations are `gap` from their values.

    `tested`, (q,) or S + (q,), says which of them each fit counts; those must be independent.
    """
    if tested.ndim > 1 or not tested.all():  # a fit's bits must not depend on what the other fits test
        # Each of the others becomes an exact zero on an axis of its own, which adds nothing.
        q = columns.shape[-1]
        own_axes = np.broadcast_to(np.eye(q) * ~tested[..., None, :], (*columns.shape[:-2], q, q))
        columns = np.concatenate([np.where(tested[..., None, :], columns, 0), own_axes], axis=-2)
        gap = np.where(tested, gap, 0)
    return length((standardiser(columns, meat, threads) @ gap[..., None])[..., 0], -1)


@np.errstate(all="ignore")
def standardiser(columns: Floats, meat: "Floats | None", threads: int) -> Floats:
    """S + (q, q): W such that W'W is the inverse covariance, at unit scale, of independent whitened combinations.

    On any axes beyond those of the meat, the covariance is the identity.
    """
    batch, q = columns.shape[:-2], columns.shape[-1]
    lengths = length(columns, -2)
    usable = (np.isfinite(lengths) & (lengths > 0))[..., None].all(axis=-2, keepdims=True)
    unit = flatten(np.where(usable, columns / lengths[..., None, :], 0), batch)
    outcome = core.qr(unit, pivoting=False, q_columns=0 if meat is None else q, r_rows=q, threads=threads)
    factors = results_of(outcome, batch, "the combinations")
    triangle, result = factors["r"], np.eye(q) / lengths[..., None]
    for j in range(q):
        result[..., j, :] -= (triangle[..., None, :j, j] @ result[..., :j, :])[..., 0, :]
        result[..., j, :] /= triangle[..., j, j, None]
    if meat is not None:
        basis, beyond = np.split(factors["q"], [meat.shape[-1]], axis=-2)
        result = _inverse_root(basis.mT @ meat @ basis + beyond.mT @ beyond, threads) @ result
    return np.where(usable, result, np.nan)


@np.errstate(all="ignore")
def subspace_wald_norm(effects: Floats, projector: Floats, meat: Floats, threads: int) -> Floats:
    """As `wald_norm`, for a projection of all the effects being zero."""
    middle = projector @ meat @ projector + (np.eye(effects.shape[-1]) - projector)
    return length((_inverse_root(middle, threads) @ (projector @ effects[..., None]))[..., 0], -1)


def _inverse_root(symmetric: Floats, threads: int) -> Floats:
    """NaN unless positive definite, as it is not with too few clusters, and may not be with two ways."""
    batch, finite = symmetric.shape[:-2], np.isfinite(symmetric).all(axis=(-2, -1), keepdims=True)
    svd = results_of(core.svd(flatten(np.where(finite, symmetric, 0), batch), threads=threads), batch, "the meat")
    values, right = svd["s"], svd["vt"]
    definite = (values > _SINGULAR * values[..., :1]) & (np.einsum("...ij,...ji->...j", svd["u"], right) > 0)
    return np.asarray(right / np.sqrt(np.where(definite.all(axis=-1, keepdims=True), values, np.nan))[..., None])
