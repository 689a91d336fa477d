import numpy as np
import pytest
import scipy.linalg
from numpy.linalg import LinAlgError

from manyfit import linalg
from truth import METHODS, close, conditioned, exact_fit

SHAPES = [(1, 1), (5, 1), (1, 4), (32, 4), (6, 9), (20, 20), (400, 25), (60, 49), (70, 230), (330, 260)]


def batch(rng, n, k):
    """Well and badly conditioned, rank deficient, zero, and with columns in wild units."""
    low = rng.normal(size=(n, max(1, min(n, k) // 3))) @ rng.normal(size=(max(1, min(n, k) // 3), k))
    plain = rng.normal(size=(n, k))
    gaps = plain * (rng.random((n, 1)) < 0.3) * (rng.random(k) < 0.7)
    wild = plain * 10 ** rng.uniform(-150, 150, k)
    return np.stack([plain, conditioned(rng, n, k, 1e12), low, 0 * plain, gaps, wild, 1e-300 * plain, 1e300 * plain])


def orthonormal(Q):
    close(Q.mT @ Q, np.broadcast_to(np.eye(Q.shape[-1]), (*Q.shape[:-2], Q.shape[-1], Q.shape[-1])), atol=1e-13)


def check_pivoted(A, Q, R, perm):
    orthonormal(Q)
    assert (np.tril(R, -1) == 0).all()
    assert (np.sort(perm) == np.arange(A.shape[-1])).all()
    ordered = np.take_along_axis(A, perm[..., None, :], axis=-1)
    lengths = np.hypot.reduce(ordered, axis=-2, keepdims=True)
    assert (abs(Q @ R - ordered) <= 1e-13 * lengths).all()
    remaining = np.flip(np.hypot.accumulate(np.flip(abs(R), -2), axis=-2), -2)
    m = min(A.shape[-2:])
    pivots = abs(np.diagonal(R, 0, -2, -1))[..., None]
    assert (remaining[..., :m, :] <= pivots * (1 + 1e-6) + 1e-130 * lengths).all()


@pytest.mark.parametrize(("n", "k"), SHAPES)
def test_qr(rng, n, k):
    A = batch(rng, n, k)
    Q, R, perm = linalg.qr(A)
    assert (Q.shape, R.shape) == ((8, n, min(n, k)), (8, min(n, k), k))
    check_pivoted(A, Q, R, perm)
    assert perm[0].tolist() == scipy.linalg.qr(A[0], pivoting=True)[2].tolist() or n < k
    complete = linalg.qr(A, mode="complete")
    assert complete[0].shape == (8, n, n)
    check_pivoted(A, *complete)
    nothing, R, perm = linalg.qr(A[0], pivoting=False, mode="r")
    assert (nothing, perm.tolist()) == (None, list(range(k)))
    close(abs(R), abs(np.linalg.qr(A[0], mode="r")))


@pytest.mark.parametrize("n", [12, 45, 150, 300])
@pytest.mark.parametrize("cosine", [0.285, 0.44300000000000006, 0.8])
def test_qr_of_kahans_matrix(n, cosine):
    """Its columns tie at every step, which defeats careless downdating of their norms."""
    kahan = np.sqrt(1 - cosine**2) ** np.arange(n)[:, None] * (np.eye(n) - cosine * np.triu(np.ones((n, n)), 1))
    A = np.stack([kahan, kahan + kahan.T, kahan * (1 - 1e-7) ** np.arange(n)])
    check_pivoted(A, *linalg.qr(A))


@pytest.mark.parametrize(("n", "k"), SHAPES)
def test_svd(rng, n, k):
    A = batch(rng, n, k)
    U, s, Vh = linalg.svd(A)
    orthonormal(U)
    orthonormal(Vh.mT)
    assert (np.diff(s) <= 0).all()
    assert (abs(s - np.linalg.svd(A, compute_uv=False)) <= 1e-13 * s[:, :1]).all()
    assert (abs(U * s[:, None] @ Vh - A) <= 1e-13 * s[:, :1, None]).all()


@pytest.mark.parametrize(("n", "k"), SHAPES)
def test_pinv_lstsq_and_null_space(rng, n, k):
    A, b = batch(rng, n, k)[[0, 2, 3, 4]], rng.normal(size=(n, 3))
    truth = np.linalg.pinv(A, rtol=1e-11)
    close(linalg.pinv(A), truth, atol=1e-9)
    close(linalg.pinv(1e-200 * A) * 1e-200, truth, atol=1e-9)
    ranks = np.linalg.matrix_rank(A)
    for method in METHODS:
        x, rss, rank = linalg.lstsq(A, b, method)
        close(A @ x, A @ truth @ b, atol=1e-8)
        close(rss, ((b - A @ truth @ b) ** 2).sum(axis=1), atol=1e-8)
        assert rank.tolist() == ranks.tolist()
        close(linalg.lstsq(A[0], b[:, 0], method)[0], x[0, :, 0], atol=1e-8)
    close(linalg.lstsq(A, b)[0], truth @ b, atol=1e-9)
    null = linalg.null_space(A[1])
    orthonormal(null)
    close(A[1] @ null, np.zeros((n, k - ranks[1])))


def test_the_threshold_is_relative_and_inclusive():
    close(linalg.pinv(np.diag([8.0, 4, 1]), rtol=0.5).diagonal(), [0.125, 0, 0])
    assert linalg.lstsq(np.diag([8.0, 4, 1]), np.ones(3), rtol=0.2)[2] == 2


@pytest.mark.parametrize("method", METHODS)
def test_lstsq_against_exact_arithmetic(rng, method):
    A = conditioned(rng, 30, 5, 1e9)
    b = A @ rng.normal(size=5)
    close(
        linalg.lstsq(A, b, method)[0],
        exact_fit(A, b, intercept=False).coef,
        atol=1e-14 if method == "auto" else 1e-6,
    )


@pytest.mark.parametrize("k", [1, 4, 48, 49, 97, 400])
def test_cholesky(rng, k):
    root = rng.normal(size=(3, 2, k, 2 * k)) * 10 ** rng.uniform(-100, 100, (k, 1))
    A = root @ root.mT
    scale = np.sqrt(np.diagonal(A, 0, -2, -1))[..., None]
    close(linalg.cholesky(A) / scale, np.linalg.cholesky(A) / scale)
    np.testing.assert_array_equal(linalg.cholesky(np.tril(A)), linalg.cholesky(A))
    A[1:, 1, -1, -1] *= -1
    with pytest.raises(LinAlgError, match=r"A at batch index \(1, 1\) is not positive definite"):
        linalg.cholesky(A)


@pytest.mark.parametrize("k", [3, 49, 97, 700])
def test_cholesky_checks_every_part_of_a_matrix(rng, k):
    """A large one is read in strips, by several threads."""
    root = rng.normal(size=(k, 2 * k))
    A = root @ root.T
    L = linalg.cholesky(A, threads=1)
    close(L, np.linalg.cholesky(A))
    assert not np.triu(L, 1).any()
    np.testing.assert_array_equal(linalg.cholesky(np.stack([A, np.tril(A)]), threads=3), [L, L])
    np.testing.assert_array_equal(linalg.cholesky(A, threads=3), L)
    for place in [(0, 1), (1, 0), (0, -1), (-1, 0), (-2, -1), (-1, -2), (k // 2, k // 2 + 1)]:
        spoilt = A.copy()
        spoilt[place] += k
        with pytest.raises(LinAlgError, match="symmetric"):
            linalg.cholesky(spoilt, threads=3)
        for not_finite in (place, (place[0], place[0])):
            worse = spoilt.copy()
            worse[not_finite] = np.inf
            with pytest.raises(LinAlgError, match="an infinity"):
                linalg.cholesky(worse, threads=3)
    # One entry over the diagonal, even a true one, means that the upper half is not empty.
    partly = np.tril(A)
    partly[-2, -1] = A[-2, -1]
    with pytest.raises(LinAlgError, match="symmetric"):
        linalg.cholesky(partly, threads=3)


@pytest.mark.parametrize("k", [1, 5, 120])
def test_sherman_morrison(rng, k):
    A, u, v = rng.normal(size=(4, 1, k, k)) + k * np.eye(k), rng.normal(size=(3, k)), rng.normal(size=k)
    close(linalg.sherman_morrison(np.linalg.inv(A), u, v), np.linalg.inv(A + u[..., None] * v))
    u[2] = -A[0, 0] @ v / (v @ v)
    with pytest.raises(LinAlgError, match="batch index 2 is singular"):
        linalg.sherman_morrison(np.linalg.inv(A[0, 0]), u, v)


CALLS = [
    linalg.qr,
    linalg.svd,
    linalg.pinv,
    linalg.cholesky,
    lambda A, **options: linalg.lstsq(A, np.ones(A.shape[-1]), **options),
    lambda A, **options: linalg.lstsq(A, np.ones(A.shape[-1]), "qr", **options),
    lambda A, **options: linalg.sherman_morrison(A, np.ones(A.shape[-1]), np.ones(A.shape[-1]), **options),
]


def as_tuple(result):
    return result if isinstance(result, tuple) else (result,)


@pytest.mark.parametrize("k", [3, 60])
@pytest.mark.parametrize("call", CALLS)
def test_a_nan_names_its_matrix(call, k):
    A = np.tile(np.eye(k), (20, 1, 1))
    A[13, 0, 1], A[17, 1, 0] = np.nan, np.inf
    with pytest.raises(LinAlgError, match="batch index 13 holds a NaN"):
        call(A)


@pytest.mark.parametrize("shape", [(0, 3, 3), (2, 0, 0)])
@pytest.mark.parametrize("call", CALLS)
def test_empty(call, shape):
    assert all(len(part) == shape[0] for part in as_tuple(call(np.empty(shape))))


@pytest.mark.parametrize("shape", [(3000, 6, 6), (1, 600, 600)])
@pytest.mark.parametrize("call", CALLS)
def test_bits_do_not_depend_on_threads(rng, call, shape):
    root = rng.normal(size=shape)
    A = root @ root.mT + np.eye(shape[-1])
    for one, many in zip(as_tuple(call(A, threads=1)), as_tuple(call(A, threads=3)), strict=True):
        np.testing.assert_array_equal(one, many)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: linalg.svd([1, 2]), "A must have shape"),
        (lambda: linalg.cholesky(np.ones((2, 3))), r"\(..., k, k\)"),
        (lambda: linalg.cholesky([[2, 1], [0.5, 2]]), "not symmetric"),
        (lambda: linalg.qr(np.eye(2), mode="raw"), "mode must be"),
        (lambda: linalg.pinv(np.eye(2) * 1j), "complex"),
        (lambda: linalg.lstsq(np.eye(2), [1, 2, 3]), "b must have shape"),
        (lambda: linalg.lstsq(np.ones((2, 2, 2)), np.ones((3, 2, 1))), "do not broadcast"),
        (lambda: linalg.null_space(np.ones((2, 2, 2))), "one matrix"),
        (lambda: linalg.sherman_morrison(np.eye(2), [1], [1, 2]), "u must have shape"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
