"""Fits with so many columns that their blocks are factored in strips, on several threads."""

import numpy as np
import pytest

import manyfit as mf
from truth import close, conditioned, direct_fit, ols, same_bits


@pytest.mark.parametrize(("n", "p"), [(195, 190), (701, 191), (1100, 215), (1301, 411)])
def test_against_numpy_on_any_number_of_threads(rng, n, p):
    X, y, w = rng.normal(5, 1, (n, p)), rng.normal(size=n), np.r_[0, rng.random(n - 1)]
    y[9] = np.nan
    fit, truth = mf.ols(X, y, weights=w, method="qr", threads=1), direct_fit(X, y, w)
    close(fit.coef, truth.coef, rtol=1e-8)
    close(fit.se, truth.se)
    same_bits(fit, mf.ols(np.asfortranarray(X), y, weights=w, method="qr", threads=5))


def test_units_and_aliased_columns(rng):
    X, y = rng.normal(size=(1200, 200)), rng.normal(size=1200)
    X[:, 11], X[:, 12], X[:, 100] = X[:, 3] - X[:, 10], 0, 4
    X[:, 199] = X[:, 13:100].sum(axis=1)
    units = 10.0 ** rng.choice([-150, -90, 0, 90, 150], 200)
    fit, kept = ols(X * units, y, method="qr"), np.setdiff1d(np.arange(200), [11, 12, 100, 199])
    np.testing.assert_array_equal(np.flatnonzero(~fit.aliased[1:]), kept)
    close(fit.se[1 + kept] * units[kept], direct_fit(X[:, kept], y).se[1:])
    X[700, 50] = np.inf
    assert ols(X, y).status == mf.Status.NONFINITE


def test_the_error_follows_the_condition_number_and_not_its_square(rng):
    X, coef = conditioned(rng, 1500, 200, 1e8), rng.normal(size=200)
    fit = ols(X, X @ coef, intercept=False, method="qr")
    assert np.abs(fit.coef - coef).max() < 1e-6
