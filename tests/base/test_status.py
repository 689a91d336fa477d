"""The rank rule, statuses and the warning."""

import numpy as np
import pytest

import manyfit as mf
from manyfit._native import core
from truth import METHODS, close, design_of, direct_fit, ols

S = mf.Status


def aliased_by_definition(A, tolerance):
    kept, lengths = [], np.linalg.norm(A, axis=0)
    for j in range(A.shape[1]):
        g = np.linalg.lstsq(A[:, kept], A[:, j])[0]
        if np.linalg.norm(A[:, j] - A[:, kept] @ g) > tolerance * (lengths[j] + abs(g) @ lengths[kept]):
            kept.append(j)
    return [j not in kept for j in range(A.shape[1])]


@pytest.mark.parametrize("intercept", [True, False])
def test_rank_rule_follows_its_definition_near_the_threshold(rng, intercept):
    X, y = rng.normal(4, 1, (300, 20, 5)), rng.normal(size=(300, 20))
    for j in (2, 4):
        X[..., j] = 3 * X[..., 0] - X[..., j - 1] + 10 ** rng.uniform(-4, -2, (300, 1)) * rng.normal(size=(300, 20))
    fit = ols(X, y, rtol=3e-5, intercept=intercept)
    assert 0.2 < fit.aliased[:, -1].mean() < 0.8
    for i in range(300):
        assert fit.aliased[i].tolist() == aliased_by_definition(design_of(X[i], intercept), 3e-5)
        truth = direct_fit(X[i][:, ~fit.aliased[i, -5:]], y[i], intercept=intercept)
        close(fit.se[i][~fit.aliased[i]], truth.se, rtol=1e-7)
        close(fit.resid[i], truth.resid, atol=1e-8)


@pytest.mark.parametrize("dtype", ["f2", "f4", ">f4"])
def test_coarse_columns_have_their_own_tolerance(rng, dtype):
    a, b, y = rng.normal(size=(3, 50)).astype(dtype)
    X = np.c_[a, b, a + b].astype(dtype)
    assert ols(X, y).aliased.tolist() == [False, False, False, True]
    assert not ols(X.astype(float), y).aliased.any()


@pytest.mark.parametrize("method", METHODS)
def test_each_status_and_one_warning(rng, method):
    X, y = rng.normal(size=(8, 9, 2)), rng.normal(size=(8, 9))
    X[1, :, 1], X[2, :, 1], y[3, 3:], y[4] = 0, X[2, :, 0] + 1e-9 * X[2, :, 1], np.nan, np.nan
    X[5, 2, 0], y[6, 8], X[7, 0, 0], y[7, 0] = np.inf, -np.inf, np.inf, np.nan
    with pytest.warns(mf.FitWarning, match="6 of 8 fits.*1 TOO_FEW_ROWS, 2 NONFINITE") as caught:
        fit = mf.ols(X, y, method=method)
    assert [warning.filename for warning in caught] == [__file__]
    flags = [S.RANK_DEFICIENT, S.ILL_CONDITIONED, S.NO_RESIDUAL_DF, S.TOO_FEW_ROWS, S.NONFINITE, S.NONFINITE]
    assert fit.status.tolist() == [S.OK, *flags, S.OK]
    assert fit.nobs.tolist() == [9, 9, 9, 3, 0, 9, 9, 8]
    assert fit.rank.tolist() == [3, 2, 3, 3, 0, 0, 0, 3]
    assert fit.df_resid.tolist() == [6, 7, 6, 0, 0, 0, 0, 5]
    for name in ("coef", "se", "p", "rss", "tss", "r2", "f_p", "aic", "fpe", "cond", "resid", "fitted"):
        assert np.isnan(getattr(fit, name)[4:7]).all(), name
    assert not (fit.aliased | fit.estimable)[4:7].any()
    close(fit.coef[7], direct_fit(X[7, 1:], y[7, 1:]).coef)


def test_an_infinite_weight_spoils_its_fit_and_a_zero_weight_hides_an_infinity():
    fit = ols(
        [1, 2, 4, np.inf],
        np.ones((4, 2)) * [[1], [2], [3], [4]],
        weights=[[1, np.inf], [1, 1], [1, 1], [0, 0]],
    )
    assert fit.status.tolist() == [S.OK, S.NONFINITE]
    close(fit.coef[0], direct_fit([1, 2, 4], [1, 2, 3]).coef)


def test_rank_never_exceeds_the_rows(rng):
    fit = ols(rng.normal(size=(20, 3, 8)), rng.normal(size=(20, 3)), rtol=0)
    assert (fit.rank == 3).all()
    assert (fit.rss == 0).all()


@pytest.mark.parametrize("intercept", [True, False])
def test_cond_is_within_a_factor_k(rng, intercept):
    X = rng.normal(2, 1, (50, 30, 4))
    X[..., 3] = X[..., 0] + 10 ** rng.uniform(-9, 0, (50, 1)) * X[..., 3]
    fit = ols(X, rng.normal(size=30), intercept=intercept)
    centred = X - intercept * X.mean(axis=1, keepdims=True)
    assert (
        abs(np.log(fit.cond / np.linalg.cond(centred / np.linalg.norm(centred, axis=1, keepdims=True)))) < np.log(4)
    ).all()
    assert (((fit.status & S.ILL_CONDITIONED) > 0) == (fit.cond > 1e7)).all()


@pytest.mark.parametrize("offset", [0, 1e9])
def test_estimability_and_null_space(rng, offset):
    a, b, c = rng.integers(0, 99, (3, 30)) + offset
    X, y = np.c_[a, b, c, b - c, np.zeros(30)], rng.normal(size=30)
    fit = ols(X, y)
    assert fit.estimable.tolist() == [True, True, False, False, False, False]
    null = fit.null_space()
    close(null.T @ null, np.eye(2))
    close(design_of(X) @ null, np.zeros((30, 2)), atol=1e-5)
    close(fit.predict(X), fit.fitted)
    assert np.isnan(fit.predict(X[:2] + np.diag([0, 0, 0, 1, 1e-6])[3:])).all()
    assert mf.ols(a, y).null_space().shape == (2, 0)


def test_only_errors_that_no_flag_explains_count_as_overflowed(rng):
    """Enough fits for several tasks."""
    se = np.where(rng.random((400, 500, 3)) < 0.05, np.nan, 1.0)
    given = rng.choice(np.array([0, mf.Status.RANK_DEFICIENT], np.uint16), (400, 500))
    expected = np.where((given == 0) & np.isnan(se).any(axis=-1), mf.Status.NONFINITE.value, given)
    np.testing.assert_array_equal(core.flag_overflow(given, se, threads=2), expected)
    assert not (given == mf.Status.NONFINITE).any()


@pytest.mark.parametrize("method", ["auto", "svd"])
def test_a_coefficient_that_overflows(rng, method):
    X, y = rng.normal(size=(3, 10, 1)), rng.normal(size=(3, 10))
    X[1] *= 1e-200
    y[1] *= 1e200
    fit = ols(X, y, method=method, intercept=False, cov="HC1")
    assert fit.status.tolist() == [0, mf.Status.NONFINITE, 0]
    assert np.isnan(fit.resid).all(axis=1).tolist() == [False, True, False]
