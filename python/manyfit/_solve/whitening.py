"""Turns rows with a known error covariance into independent ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Floats
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, Model
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.matrices import flatten, results_of
from manyfit._problem.sparse import SparseColumns
from manyfit._solve.estimate import Line
from manyfit._solve.rows import RowTransform, TestedResiduals
from manyfit._solve.solution import Solution, solve_rows


class Whitening(RowTransform):
    """Of generalised least squares. The problem's rows are `dense_rows`, a copy."""

    def __init__(self, covariance: Floats) -> None:
        self._covariance = covariance

    def __reduce__(self) -> tuple[Any, ...]:
        return RowTransform, ()  # a pickle has no rows to whiten

    def solve(self, rows: Rows, model: Model, threads: int, progress: Callable[[float], None] | None) -> Solution:
        independent, log_determinant = _independent_rows(self._covariance, rows, threads)
        solution, _ = solve_rows(independent, model, threads, progress)
        solution.triangles.set_log_weight(-log_determinant)
        return solution

    def _fitted_model(self, line: Line, *, with_root: bool = False) -> FittedModel:
        """No one can change this copy of the rows, and the rss is of other rows."""
        return line.fitted_model(with_root=with_root)._replace(verify=False)

    def scores(self, index: FitIndex, solution: Solution, *, verify: bool) -> tuple[Rows, FittedModel]:
        return _whitened_rows(self._covariance, *super().scores(index, solution, verify=verify), solution.threads)

    def tested_residuals(self, index: FitIndex, solution: Solution) -> TestedResiduals:
        """The whitened residuals stand for y, beside a line of zeros."""
        rows, model = super().tested_residuals(index, solution)[:2]
        resid = core.empty((*rows.batch, rows.n))
        core.residuals(rows, model, fitted=False, out=resid, threads=solution.threads)
        with np.errstate(all="ignore"):
            whitened = _whiten(self._covariance, [resid[..., None]], solution.threads)[0][0][..., 0]
        zeros = np.zeros(model.coef.shape)
        return TestedResiduals(rows._replace(y=whitened), model._replace(origin=zeros, coef=zeros))

    def require_independent(self, what: str) -> None:
        raise ValueError(f"{what} needs independent rows, so it does not apply to a fit by gls")


def read_error_cov(value: Any, n: int, threads: int) -> Floats:
    matrix = float_array(value, "error_cov")
    if matrix.shape != (n, n):
        raise ValueError(f"error_cov must have shape ({n}, {n}), for the {n} rows; got {matrix.shape}")
    _factor(matrix, threads)
    return np.tril(matrix) + np.tril(matrix, -1).T


def _factor(covariance: Floats, threads: int) -> Floats:
    return results_of(core.cholesky(flatten(covariance, ()), threads=threads), (), "error_cov")["lower"]


def dense_rows(rows: Rows) -> Rows:
    """A copy with X as one block of float64, and NaN in y for each gap."""
    if isinstance(rows.y, SparseColumns):
        raise TypeError("a matrix as error_cov makes every response dense, and y is sparse; pass y.toarray(), or AR1()")
    blocks = [block[:, None] if block.ndim == 1 else block for block in map(np.asarray, rows.blocks)]
    require_doubles(4 * (sum(block.size for block in blocks) + math.prod(rows.y.shape)), "the whitened data")
    X = np.concatenate(blocks, axis=-1, dtype=np.float64) if blocks else np.empty((rows.n, 0))
    y = np.array(rows.y, np.float64)
    for mask in rows.gaps:
        y = np.where(mask if mask.ndim == 1 else mask.any(axis=-1), np.nan, y)
    return rows._replace(blocks=[X], y=y, gaps=[])


def _independent_rows(covariance: Floats, rows: Rows, threads: int) -> tuple[Rows, Floats]:
    """Weighted rows whose ordinary fit is the generalised fit of dense `rows`, and each fit's log-determinant.

    Whitening would turn the column of ones into another, so it is followed by the reflection that turns that one
    back. The core then sees an intercept, as in any other fit, and a large mean costs no digits.
    """
    X, y = _share_gaps(rows.blocks[0], rows.y[..., None])
    present = ~np.isnan(y[..., :1]) if np.isnan(y).any() else np.ones((rows.n, 1), bool)
    infinite = np.isinf(X).any(axis=(-2, -1), keepdims=True) | np.isinf(y).any(axis=-2, keepdims=True)
    with np.errstate(all="ignore"):
        centres = [_first_present(X), _first_present(y)]
        centred = [np.where(np.isinf(part), 0, part - centre) for part, centre in zip((X, y), centres, strict=True)]
        (ones, *whitened), log_determinant = _whiten(covariance, [np.where(present, 1.0, np.nan), *centred], threads)

        ones = np.nan_to_num(ones)
        weight = (ones**2).sum(axis=-2, keepdims=True) / present.sum(axis=-2, keepdims=True)
        level = np.copysign(np.sqrt(weight), ones.sum(axis=-2, keepdims=True))
        reflector = ones + level * present
        reflector /= np.sqrt((reflector**2).sum(axis=-2, keepdims=True) / 2)
        X, y = (
            c + (reflector * (reflector.mT @ np.nan_to_num(z)) - z) / level
            for c, z in zip(centres, whitened, strict=True)
        )
    y = np.where(infinite & present, np.inf, y) if infinite.any() else y
    weights = np.broadcast_to(weight[..., 0], (*weight.shape[:-2], rows.n))
    return Rows([X], y[..., 0], weights, [], rows.n, rows.batch, None), log_determinant


def _whitened_rows(covariance: Floats, rows: Rows, model: FittedModel, threads: int) -> tuple[Rows, FittedModel]:
    """For sandwich covariances, which need each row in its place: the intercept becomes a column like any other."""
    assert model.origin is not None
    X, y = _share_gaps(rows.blocks[0] - model.origin[..., None, :-1], rows.y[..., None] - model.origin[..., None, -1:])
    ones = np.where(np.isnan(y), np.nan, 1.0)
    (ones, X, y), _ = _whiten(covariance, [ones, *(np.where(np.isinf(part), 0, part) for part in (X, y))], threads)
    coef = np.insert(model.coef, 0, 0, axis=-1) if model.intercept else model.coef
    whitened = rows._replace(blocks=[ones, X] if model.intercept else [X], y=y[..., 0])
    return whitened, model._replace(origin=np.zeros(coef.shape), coef=coef, intercept=False)


def _first_present(part: Floats) -> Floats:
    """(..., 1, columns): a centre that leaves a constant column exactly zero."""
    padded = np.concatenate([part, np.zeros((*part.shape[:-2], 1, part.shape[-1]))], axis=-2)
    return np.take_along_axis(padded, np.argmax(np.isfinite(padded), axis=-2, keepdims=True), axis=-2)


def _share_gaps(X: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Both (..., n, columns). If there are gaps, each fit gets its own copy, with whole rows of NaN."""
    missing = np.isnan(X).any(axis=-1, keepdims=True) | np.isnan(y)
    if not missing.any():
        return X, y
    require_doubles(5 * missing.size * (X.shape[-1] + 2), "the whitened data")
    return np.where(missing, np.nan, X), np.where(missing, np.nan, y)


def _whiten(covariance: Floats, parts: list[Floats], threads: int) -> tuple[list[Floats], Floats]:
    """Each part is (..., n, columns); the first is NaN on missing rows. Also gives the log-determinants."""
    if not np.isnan(parts[0]).any():
        from scipy.linalg import solve_triangular

        lower = _factor(covariance, threads)

        def solve(part: Floats) -> Floats:
            moved = np.moveaxis(part, -2, 0)
            flat = moved.reshape(len(moved), math.prod(moved.shape[1:]))
            solved = solve_triangular(lower, flat, lower=True, check_finite=False) if flat.size else flat
            return np.moveaxis(solved.reshape(moved.shape), 0, -2)

        return list(map(solve, parts)), np.asarray(2 * np.log(lower.diagonal()).sum())
    joined, batch = np.concatenate(parts, axis=-1), parts[0].shape[:-2]
    found = results_of(core.whiten(covariance, flatten(joined, batch), threads=threads), batch, "error_cov")
    edges = np.cumsum([part.shape[-1] for part in parts[:-1]])
    return np.split(found["whitened"], edges, axis=-1), found["log_determinant"]
