"""Penalties under columns of very different sizes, and columns that are constant up to rounding."""

import mpmath
import numpy as np
import pytest

import manyfit as mf
from truth import close, quiet


def exact_ridge(X, y, alpha, penalty=None):
    """The coefficients, the trace of the hat matrix and the leave-one-out score, from 700-digit arithmetic."""
    n, p = X.shape
    padded = np.zeros((p + 1, p + 1))
    padded[1:, 1:] = np.eye(p) if penalty is None else penalty
    with mpmath.workdps(700):
        A, b = mpmath.matrix(np.c_[np.ones(n), X].tolist()), mpmath.matrix(y.tolist())
        solver = (A.T * A + alpha * mpmath.matrix(padded.tolist())) ** -1 * A.T
        coef = solver * b
        resid, hat = b - A * coef, [(A[i, :] * solver[:, i])[0] for i in range(n)]
        score = sum((resid[i] / (1 - hat[i])) ** 2 for i in range(n)) / n
        return np.array([float(value) for value in coef]), float(sum(hat)), float(score)


def in_every_layout(X, y, *args, **options):
    """Alone, in a lane beside ordinary fits, and among responses that share the design."""
    other = np.random.default_rng(0).normal(size=X.shape)
    with quiet():
        yield mf.ridge(X, y, *args, **options)
        yield mf.ridge(np.stack([other, X, other]), np.stack([y] * 3), *args, **options)[1]
        yield mf.ridge(X, np.tile(y[:, None], 29), *args, **options)[27]


@pytest.mark.parametrize("powers", [(12, -2, 0), (-9, 0, 18), (0, 8, 8), (100, 0, -3), (0, -100, 1), (-120, 120, 0)])
def test_ridge_keeps_every_column_whatever_its_units(rng, powers):
    X = rng.normal(size=(20, 3)) @ (np.eye(3) + 0.4) + 2
    y = X.sum(axis=1) + rng.normal(size=20)
    X *= 10.0 ** np.array(powers)
    expected = [exact_ridge(X, y, alpha) for alpha in (0.01, 3)]
    for fit in in_every_layout(X, y, [0.01, 3]):
        assert fit.status == 0
        close(fit.path.coef, [coef for coef, _, _ in expected], 1e-8, 0)
        close(fit.path.score, [score for _, _, score in expected], 1e-8)
        close(fit.df, expected[np.argmin(fit.path.score)][1], 1e-8)


def test_the_rounding_of_large_copies_does_not_hide_a_small_column(rng):
    big, small = 1e13 * rng.normal(size=20), 1e-3 * rng.normal(size=20)
    X, y = np.c_[big, small, 2 * big], 1e-13 * big + 1e3 * small + rng.normal(size=20)
    for fit in in_every_layout(X, y, 1e-6):
        close(fit.coef, exact_ridge(X, y, 1e-6)[0], 1e-8, 0)


@pytest.mark.parametrize(("n", "p"), [(6, 9), (70, 52)])
def test_wide_and_large_designs_in_mixed_units(rng, n, p):
    X = rng.normal(size=(n, p))
    y = X.sum(axis=1) + rng.normal(size=n)
    units = np.where(np.arange(p) % 4 == 1, 1e14, 1)
    # With the columns at equal sizes and the units in the penalty, least squares is well conditioned.
    A = np.r_[np.c_[np.ones(n), X], np.c_[np.zeros(p), np.diag(np.sqrt(0.5) / units)]]
    expected = np.linalg.lstsq(A, np.r_[y, np.zeros(p)])[0] / np.r_[1, units]
    for fit in in_every_layout(X * units, y, 0.5):
        close(fit.coef, expected, 1e-8, 0)


@pytest.mark.parametrize("penalty", ["differences", "full", "diagonal"])
@pytest.mark.parametrize("large", [1e15, 1e90])
def test_a_penalty_matrix_keeps_every_column_too(rng, penalty, large):
    root = {"differences": np.diff(np.eye(4), axis=0), "full": np.eye(4) + 0.5, "diagonal": np.diag([1.0, 0, 2, 1])}
    matrix = root[penalty].T @ root[penalty]
    X = rng.normal(size=(20, 4))
    y = X.sum(axis=1) + rng.normal(size=20)
    X *= [1, large, 0.1, 1e7]
    for fit in in_every_layout(X, y, 0.5, penalty=matrix):
        close(fit.coef, exact_ridge(X, y, 0.5, matrix)[0], 1e-7, 0)


@pytest.mark.parametrize("diagonal", [(1e-200, 1, 1), (1e200, 1, 0)])
def test_penalties_of_very_different_sizes(rng, diagonal):
    X = rng.normal(size=(20, 3))
    y = X.sum(axis=1) + rng.normal(size=20)
    for fit in in_every_layout(X, y, 2, penalty=diagonal):
        close(fit.coef, exact_ridge(X, y, 2, np.diag(diagonal))[0], 1e-8, 0)


def test_a_column_that_repeats_another_up_to_rounding_is_shared_with_it(rng):
    x, y = rng.normal(size=(2, 40))
    slope = mf.ols(x, y).coef[1]
    for fit in in_every_layout(np.c_[x, x + 1e6], y, 0):
        assert fit.status == mf.Status.RANK_DEFICIENT
        close(fit.coef[1:], [slope / 2] * 2, 1e-6)


ESTIMATORS = {
    "ridge": lambda X, y, **options: mf.ridge(X, y, [0, 0.1, 5], **options),
    "lasso": lambda X, y, **options: mf.lasso(X, y, [0.001, 0.05], **options),
    "bridge": lambda X, y, **options: mf.bridge(X, y, [0.01, 1], 1.5, **options),
    "pcr": lambda X, y, **options: mf.pcr(X, y, [1, 2], **options),
}


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("level", "dtype"), [(0.3, np.float64), (3e20, np.float64), (0.3, np.float32)])
def test_a_column_that_is_constant_up_to_rounding_gets_no_slope(rng, name, standardize, level, dtype):
    X = rng.normal(size=(30, 3)).astype(dtype)
    odd = np.arange(30) % 2
    X[:, 1] = np.where(odd, np.nextafter(dtype(level), np.inf), dtype(level))
    y = X[:, 0] + odd + rng.normal(size=30)
    with quiet():
        without = ESTIMATORS[name](X[:, [0, 2]], y, standardize=standardize)
        layouts = [(X, y), (np.stack([X] * 3), np.stack([y] * 3)), (X, np.tile(y[:, None], 40))]
        fits = [ESTIMATORS[name](*layout, standardize=standardize) for layout in layouts]
    for fit in (fits[0], fits[1][2], fits[2][39]):
        assert not fit.path.coef[:, 2].any()
        close(fit.path.coef[:, [0, 1, 3]], without.path.coef, 1e-7)
        close(fit.path.score, without.path.score, 1e-7)
        close((fit.resid**2).sum(), fit.rss, 1e-7)
    close(mf.lars(X, y).coef[-1], np.insert(mf.ols(X[:, [0, 2]], y).coef, 2, 0), 1e-7)


def test_a_small_spread_that_is_more_than_rounding_counts(rng):
    x, y = rng.integers(0, 100, 30), rng.normal(size=30)
    for name in ("ridge", "lasso"):
        moved, plain = (ESTIMATORS[name](own, y, standardize=True) for own in (x + 1e12, x))
        close(moved.path.coef[:, 1], plain.path.coef[:, 1], 1e-7)
