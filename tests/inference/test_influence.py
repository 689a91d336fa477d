"""Every leave-one-out quantity against refits."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import manyfit as mf
from truth import METHODS, close, design_of, direct_fit, exact_fit, ols


def by_refits(X, y, w, intercept, rows):
    A, full = design_of(X, intercept), direct_fit(X, y, w, intercept)
    k = A.shape[1]
    sigma = np.sqrt(full.rss / (full.nobs - k))
    unit = full.vcov / sigma**2
    results = []
    for i in rows:
        part = direct_fit(X, np.where(np.arange(len(y)) == i, np.nan, y), w, intercept)
        loo_sigma, change, h = np.sqrt(part.rss / (part.nobs - k)), full.coef - part.coef, w[i] * A[i] @ unit @ A[i]
        scaled = np.sqrt(w[i] / (1 - h)) * full.resid[i]
        results.append(
            {
                "leverage": h,
                "loo_resid": y[i] - A[i] @ part.coef,
                "loo_sigma": loo_sigma,
                "standardized": scaled / sigma,
                "studentized": scaled / loo_sigma,
                "outlier_p": 2 * stats.t.sf(abs(scaled / loo_sigma), full.nobs - k - 1),
                "cooks": change @ np.linalg.solve(full.vcov, change) / k,
                "dffits": A[i] @ change / (loo_sigma * np.sqrt(A[i] @ unit @ A[i])),
                "covratio": np.exp(np.linalg.slogdet(part.vcov)[1] - np.linalg.slogdet(full.vcov)[1]),
                "loo_coef": part.coef,
                "dfbeta": change,
                "dfbetas": change / (loo_sigma * np.sqrt(unit.diagonal())),
            }
        )
    return {name: np.array([result[name] for result in results]) for name in results[0]}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(("n", "p"), [(30, 3), (90, 9), (100, 45)])
def test_against_refits(rng, n, p, intercept, method):
    X, y, w = rng.normal(2, 1, (n, p)), rng.normal(size=n), rng.uniform(0.2, 2, n)
    X[3, 0], y[4], w[5], w[6] = np.nan, np.nan, np.nan, 0
    rows = np.r_[:3, 6:n]
    truth = by_refits(X, y, w, intercept, rows)
    options = {"weights": w, "intercept": intercept, "method": method}
    for loo, at in (
        (mf.ols(X, y, **options).influence(), ()),
        (mf.ols(np.stack([X] * 3), y, **options).influence(), 1),
    ):
        for name, values in truth.items():
            close(getattr(loo, name)[at][rows], values, rtol=1e-8)
            assert np.isnan(getattr(loo, name)[at][3:6]).all()
        close(loo.press[at], w[rows] @ truth["loo_resid"] ** 2)


def test_a_long_fit(rng):
    X, y = rng.normal(size=(200_000, 2)), rng.normal(size=200_000)
    X[150_000, 0] = 1e5
    loo, rows = mf.ols(X, y).influence(), [0, 150_000]
    for name, values in by_refits(X, y, np.ones(200_000), True, rows).items():
        close(getattr(loo, name)[rows], values, rtol=1e-7)


def test_aliased_columns(rng):
    a, b, y = rng.normal(size=(3, 20))
    loo, truth = ols(np.c_[a, 2 * a, b], y).influence(), mf.ols(np.c_[a, b], y).influence()
    close([loo.cooks, loo.covratio], [truth.cooks, truth.covratio])
    close(loo.dfbetas, np.insert(truth.dfbetas, 2, np.nan, axis=1))


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(("far_x", "far_y"), [(1e3, 1), (2e5, 1), (2e5, 1e9), (1, 1e7)])
def test_accuracy_where_the_formulas_cancel(rng, far_x, far_y, stacked):
    X, y = rng.normal(size=(25, 2)), rng.normal(size=25)
    X[7, 0], X[20, 1], y[7] = far_x, far_x / 2, far_y
    loo = mf.ols(np.stack([X] * 3) if stacked else X, y).influence()
    part = exact_fit(np.delete(X, 7, axis=0), np.delete(y, 7))
    loo_resid = float(Fraction(y[7]) - Fraction(part.coef @ np.r_[1, X[7]]))
    reach = np.linalg.norm(np.r_[1, X[7]] @ np.linalg.pinv(design_of(np.delete(X, 7, axis=0))))
    loo_sigma = part.residual_norm / np.sqrt(21)
    at = (1, 7) if stacked else 7
    close(loo.loo_resid[at], loo_resid, rtol=1e-9)
    close([loo.loo_sigma[at], loo.studentized[at]], [loo_sigma, loo_resid / loo_sigma / np.hypot(1, reach)], rtol=1e-7)
    close(loo.dffits[at] / loo.studentized[at], reach, rtol=1e-9)


def test_unit_leverage_and_no_freedom(rng):
    x, y = rng.normal(size=(2, 9))
    loo = mf.ols(np.c_[x, np.arange(9) == 4], y).influence()
    assert loo.leverage[4] == 1
    for name in loo._fields[1:-1]:
        assert np.isnan(getattr(loo, name)).reshape(9, -1).all(axis=1).tolist() == (np.arange(9) == 4).tolist(), name
    assert np.isnan(loo.press)
    assert (ols(x[:2], y[:2]).influence().leverage == 1).all()
    last = mf.ols(x[:3], y[:3]).influence()
    assert np.isnan(last.studentized).all()
    close(abs(last.standardized), np.ones(3))


def test_hat_matrix(rng):
    X, y, w = rng.normal(size=(12, 2)), rng.normal(size=12), np.r_[0, rng.random(11)]
    A = design_of(X)
    close(ols(np.c_[X, X], y, weights=w).hat_matrix(), A @ np.linalg.solve(A.T * w @ A, A.T * w))
    with pytest.raises(ValueError, match="for one fit"):
        mf.ols(X, np.c_[y, y]).hat_matrix()


def test_changed_data_is_noticed(rng):
    x, y = rng.normal(size=(2, 9))
    fit = mf.ols(x, y)
    y[0] += 1
    with pytest.raises(ValueError, match="changed"):
        fit.influence()


def test_tidy(rng):
    keys, x, Y = rng.permutation(list("ab") * 10), rng.normal(size=20), rng.normal(size=(20, 2))
    loo = mf.ols(x, Y, by=keys).influence()
    table = loo.tidy()
    assert table.iloc[7, :3].tolist() == [keys[3], 1, 3]
    close(table["outlier_p"], loo.outlier_p.ravel())
