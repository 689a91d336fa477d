import numpy as np
import pytest
from formulaic.transforms import basis_spline, poly

import manyfit as mf
from manyfit import bases
from truth import close, design_of

pytestmark = pytest.mark.portable

CALLS = ["polynomial(x, 5)", "bspline(x, 7)", "bspline(x, 2)", "fourier(x, 12, 6)", "haar(x, 6)"]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("tied", [False, True])
def test_full_rank_and_reusable(rng, call, tied):
    x = np.r_[np.zeros(60), np.arange(40.0)] if tied else rng.uniform(0, 40, 100)
    x[70], y = np.nan, rng.normal(size=100)
    basis = eval(call, vars(bases), {"x": x})
    assert np.isnan(basis[70]).all()
    assert np.linalg.matrix_rank(design_of(np.delete(basis, 70, axis=0))) == basis.shape[1] + 1
    close(basis(x[65:]), basis[65:])
    truth = mf.ols(basis, y)
    for prefix in ("", "mf.bases."):
        fit = mf.ols(f"y ~ {prefix}{call}", {"x": x, "y": y})
        close(fit.coef, truth.coef)
        close(fit.predict({"x": [3.0]}), truth.predict(basis([3.0])))


def test_polynomial(rng):
    x = rng.normal(size=200)
    close(bases.polynomial(x, 4), np.asarray(poly(x, 4)))
    high = np.asarray(bases.polynomial(1e9 + np.arange(300), 40))
    close(high.T @ high, np.eye(40))
    close(high.sum(axis=0), np.zeros(40))


def test_bspline(rng):
    x, state = rng.normal(size=200), {}
    for values in (x, np.array([-9.0, 9])):
        truth = basis_spline(values, df=6, extrapolation="extend", _state=state)
        close(bases.bspline(x, 6)(values), np.transpose(list(truth.values())))


def test_fourier():
    angle = 2 * np.pi * np.arange(9) / 4
    close(bases.fourier(4e12 + np.arange(9), 4, 2), np.c_[np.sin(angle), np.cos(angle), np.cos(2 * angle)])
    assert bases.fourier(np.arange(9) + 0.5, 4, 2).names == ("sin1", "cos1", "sin2")


def test_haar_fits_the_mean_of_each_bin(rng):
    y, basis = rng.normal(size=32), bases.haar(np.arange(32), 3)
    close(np.transpose(basis) @ np.asarray(basis), 32 * np.eye(7))
    close(mf.ols(basis, y).fitted, y.reshape(8, 4).mean(axis=1).repeat(4))
    close(basis([-5, 99]), basis[[0, -1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bases.polynomial([1, 1, 2, 3], 3), "degree must be under the number of distinct"),
        (lambda: bases.bspline([1, 2, 3], 0), "df must be at least 1"),
        (lambda: bases.fourier([1, 2, 3], 0, 1), "period must be positive"),
        (lambda: bases.haar([2, 2, np.nan], 1), "two distinct"),
        (lambda: bases.haar(np.ones((3, 2)), 1), "x must have one axis"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises(ValueError, match=message):
        call()
