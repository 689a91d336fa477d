"""The factorisations behind the fits, batched and threaded.

Matrices are the last two axes of any real array-like, and results are float64. A NaN or an infinity raises
`numpy.linalg.LinAlgError` with the batch index. Results do not depend on ``threads``.
"""

import math
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_flag, check_rtol, check_threads
from manyfit._base.types import Floats, Integers, PerFit, Shape
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import Model
from manyfit._problem.arrays import DEFAULT_TOLERANCE, float_array, tolerance_of
from manyfit._problem.matrices import flatten, raise_fault, read_matrices, results_of
from manyfit._solve.solution import METHODS, solve_rows

__all__ = ["cholesky", "lstsq", "null_space", "pinv", "qr", "sherman_morrison", "svd"]


def qr(
    A: Any, pivoting: bool = True, mode: str = "reduced", *, threads: int | None = None
) -> "tuple[Floats | None, Floats, Integers]":
    """Householder QR with column pivoting: ``A[:, perm] = Q @ R``.

    Parameters
    ----------
    A : array_like, shape (..., n, k)
    pivoting : bool
        Whether each step takes the column of the largest remaining norm. If not, ``perm`` is ``arange(k)``.
    mode : {"reduced", "complete", "r"}
        With ``m = min(n, k)``, ``Q`` is ``(n, m)``, ``(n, n)`` or ``None``.
    threads : int, optional

    Returns
    -------
    Q : ndarray or None
    R : ndarray, shape (..., m, k), or (..., n, k) for ``"complete"``
    perm : ndarray of int, shape (..., k)

    Examples
    --------
    >>> import manyfit as mf
    >>> Q, R, perm = mf.linalg.qr([[1, 3], [0, 4]])
    >>> perm.tolist(), abs(R).round(6).tolist()
    ([1, 0], [[5.0, 0.6], [0.0, 0.8]])
    """
    pivoting, mode = (
        check_flag("pivoting", pivoting),
        check_choice("mode", mode, ("reduced", "complete", "r")),
    )
    matrices = read_matrices(A, "A")
    batch, (n, k) = matrices.shape[:-2], matrices.shape[-2:]
    r_rows = n if mode == "complete" else min(n, k)
    q_columns = 0 if mode == "r" else r_rows
    require_doubles((math.prod(batch) + 2) * (n * q_columns + r_rows * k), "Q and R")
    outcome = core.qr(
        flatten(matrices, batch), pivoting=pivoting, q_columns=q_columns, r_rows=r_rows, threads=check_threads(threads)
    )
    found = results_of(outcome, batch, "A")
    return None if mode == "r" else found["q"], found["r"], found["order"].astype(np.int64)


def cholesky(A: Any, *, threads: int | None = None) -> Floats:
    """The lower triangle ``L`` with ``L @ L.T = A``.

    Parameters
    ----------
    A : array_like, shape (..., k, k)
        Positive definite. The lower half is used; the upper must mirror it or be all zeros.
    threads : int, optional

    Returns
    -------
    ndarray, shape (..., k, k)

    Raises
    ------
    numpy.linalg.LinAlgError
        If a matrix is not symmetric or not positive definite.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.linalg.cholesky([[4, 2], [2, 10]]).tolist()
    [[2.0, 0.0], [1.0, 3.0]]
    """
    matrices = read_matrices(A, "A", square=True)
    batch = matrices.shape[:-2]
    return results_of(core.cholesky(flatten(matrices, batch), threads=check_threads(threads)), batch, "A")["lower"]


def svd(A: Any, *, threads: int | None = None) -> tuple[Floats, Floats, Floats]:
    """The thin singular value decomposition: ``A = U * s @ Vh``.

    Parameters
    ----------
    A : array_like, shape (..., n, k)
    threads : int, optional

    Returns
    -------
    U, s, Vh : ndarray
        With ``m = min(n, k)``, of shapes ``(..., n, m)``, ``(..., m)`` in descending order, and ``(..., m, k)``.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.linalg.svd([[0, 2], [3, 0], [0, 0]])[1].round(6).tolist()
    [3.0, 2.0]
    """
    matrices = read_matrices(A, "A")
    batch = matrices.shape[:-2]
    found = results_of(core.svd(flatten(matrices, batch), threads=check_threads(threads)), batch, "A")
    return found["u"], found["s"], found["vt"]


def pinv(A: Any, rtol: float | None = None, *, threads: int | None = None) -> Floats:
    """The pseudoinverse.

    Parameters
    ----------
    A : array_like, shape (..., n, k)
    rtol : float, optional
        Singular values at or under ``rtol`` times the largest count as zero. The default is ``max(n, k) * eps``.
    threads : int, optional

    Returns
    -------
    ndarray, shape (..., k, n)

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.linalg.pinv([[1, 1], [1, 1]]).round(6).tolist()
    [[0.25, 0.25], [0.25, 0.25]]
    """
    matrices = read_matrices(A, "A")
    batch = matrices.shape[:-2]
    outcome = core.pinv(flatten(matrices, batch), cutoff=_cutoff(matrices.shape, rtol), threads=check_threads(threads))
    return results_of(outcome, batch, "A")["inverse"]


def lstsq(
    A: Any, b: Any, method: str = "svd", rtol: float | None = None, *, threads: int | None = None
) -> tuple[Floats, PerFit, PerFit]:
    """Solve ``A @ x = b`` by least squares.

    Parameters
    ----------
    A : array_like, shape (..., n, k)
    b : array_like, shape (n,) or (..., n, m)
        Leading axes broadcast against those of ``A``.
    method : {"svd", "qr", "cholesky", "auto"}
        ``"svd"`` gives the solution of least norm. The others are those of `manyfit.ols`, and give 0 to a column
        that depends on those before it.
    rtol : float, optional
        As for `manyfit.ols` with the same method.
    threads : int, optional

    Returns
    -------
    x : ndarray, shape (..., k) or (..., k, m)
    rss : ndarray, shape (...) or (..., m)
        The residual sum of squares, whatever the rank.
    rank : ndarray of int, shape (...)

    Examples
    --------
    >>> import manyfit as mf
    >>> x, rss, rank = mf.linalg.lstsq([[1, 1], [1, 1]], [1, 3])
    >>> x.round(6).tolist(), float(rss.round(6)), int(rank)
    ([1.0, 1.0], 2.0, 1)
    """
    check_choice("method", method, METHODS)
    matrices, given, workers = read_matrices(A, "A"), float_array(b, "b"), check_threads(threads)
    targets = given[:, None] if given.ndim == 1 else given
    if targets.ndim < 2 or targets.shape[-2] != matrices.shape[-2]:
        n = matrices.shape[-2]
        raise ValueError(f"b must have shape ({n},) or (..., {n}, m) to match A; got {given.shape}")
    batch = _common_batch(A=matrices.shape[:-2], b=targets.shape[:-2])
    require_doubles(math.prod(batch) * matrices.shape[-1] * targets.shape[-1], "x")
    if method == "svd":
        outcome = core.lstsq(
            flatten(matrices, batch), flatten(targets, batch), cutoff=_cutoff(matrices.shape, rtol), threads=workers
        )
        found = results_of(outcome, batch, "A or b")
        x, rss, rank = found["x"], found["rss"], found["rank"]
    else:
        x, rss, rank = _solve_by_rank_rule(matrices, targets, batch, METHODS[method], check_rtol(rtol), workers)
    return (x[..., 0], rss[..., 0][()], rank[()]) if given.ndim == 1 else (x, rss, rank[()])


def null_space(A: Any, rtol: float | None = None) -> Floats:
    """An orthonormal basis of the vectors that ``A`` takes to zero.

    Parameters
    ----------
    A : array_like, shape (n, k)
    rtol : float, optional
        As for `pinv`.

    Returns
    -------
    ndarray, shape (k, k - rank)

    Examples
    --------
    >>> import manyfit as mf
    >>> abs(mf.linalg.null_space([[3, 4]])).round(6).tolist()
    [[0.8], [0.6]]
    """
    matrix = read_matrices(A, "A")
    if matrix.ndim != 2:
        raise ValueError(f"A must be one matrix, since null spaces differ in size; got shape {matrix.shape}")
    _, s, Vh = svd(matrix)
    rank = np.count_nonzero(s > _cutoff(matrix.shape, rtol) * s.max(initial=0))
    basis = qr(Vh[:rank].T, pivoting=False, mode="complete")[0]
    assert basis is not None
    return basis[:, rank:]


def sherman_morrison(A_inv: Any, u: Any, v: Any, *, threads: int | None = None) -> Floats:
    """The inverse of ``A + outer(u, v)``, from that of ``A``.

    Parameters
    ----------
    A_inv : array_like, shape (..., k, k)
    u, v : array_like, shape (..., k)
    threads : int, optional

    Returns
    -------
    ndarray, shape (..., k, k)

    Raises
    ------
    numpy.linalg.LinAlgError
        If an updated matrix is singular to rounding.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.linalg.sherman_morrison([[1, 0], [0, 1]], [1, 0], [1, 0]).tolist()
    [[0.5, 0.0], [0.0, 1.0]]
    """
    matrices, left, right = (
        read_matrices(A_inv, "A_inv", square=True),
        float_array(u, "u"),
        float_array(v, "v"),
    )
    for name, vector in (("u", left), ("v", right)):
        if vector.shape[-1:] != matrices.shape[-1:]:
            raise ValueError(f"{name} must have shape (..., {matrices.shape[-1]}) to match A_inv; got {vector.shape}")
    batch = _common_batch(A_inv=matrices.shape[:-2], u=left.shape[:-1], v=right.shape[:-1])
    inverses, columns, rows = (flatten(array, batch) for array in (matrices, left[..., None], right[..., None]))
    outcome = core.sherman_morrison(inverses, columns, rows, threads=check_threads(threads))
    return results_of(outcome, batch, "A_inv, u or v")["inverse"]


def _cutoff(shape: Shape, rtol: Any) -> float:
    given = check_rtol(rtol)
    return max(shape[-2:]) * float(np.finfo(np.float64).eps) if given is None else given


def _common_batch(**shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the leading axes do not broadcast: {listed}") from None


def _solve_by_rank_rule(
    matrices: Any, targets: Floats, batch: Shape, method: core.Method, rtol: float | None, threads: int
) -> tuple[Floats, Floats, Integers]:
    (n, k), m = matrices.shape[-2:], targets.shape[-1]
    finite = np.isfinite(matrices).all(axis=(-2, -1)) & np.isfinite(targets).all(axis=(-2, -1))
    if not finite.all():
        raise_fault(core.MatrixFault.not_finite, int(np.argmin(finite)), batch, "A or b")
    responses = targets.mT if m else np.zeros((1, n))  # the rank needs one
    rows = Rows(
        [matrices if matrices.ndim == 2 else matrices[..., None, :, :]],
        responses,
        None,
        [],
        n,
        (*batch, max(m, 1)),
        None,
    )
    if batch == () and m <= 1:  # one fit can take all the lanes
        rows = Rows([matrices], responses[0], None, [], n, (), None)
    tolerance = [DEFAULT_TOLERANCE, *[tolerance_of(matrices.dtype) if rtol is None else rtol] * k]
    solved, _ = solve_rows(rows, Model(False, method, tolerance, math.nan), threads)
    coef = np.where(np.isnan(solved.coef), 0.0, solved.coef).reshape(*batch, max(m, 1), k)
    norms = np.where(solved.nobs > 0, solved.residual_norm, 0.0).reshape(coef.shape[:-1])
    return coef.mT[..., :m], norms[..., :m] ** 2, solved.rank.reshape(norms.shape)[..., 0].astype(np.int64)


def __dir__() -> list[str]:
    return __all__
