"""Results by row for many responses, which are read and written by strips, against dense algebra."""

import numpy as np
import pytest

import manyfit as mf
from truth import design_of, ols


def dense(X, y, w, rows):
    """The fitted values, leverages and changes of the coefficients of the fit to those `rows`; NaN elsewhere."""
    A, present = design_of(X), rows & ~np.isnan(y + X.sum(axis=1))
    inverse = np.linalg.inv(A[present].T * w[present] @ A[present])
    fitted = np.where(present, A @ inverse @ (A[present].T * w[present] @ y[present]), np.nan)
    leverage = np.where(present, w * ((A @ inverse) * A).sum(axis=1), np.nan)
    return fitted, leverage, A @ inverse * (w * (y - fitted) / (1 - leverage))[:, None]


def layouts(Y):
    masked = np.ma.masked_equal(np.nan_to_num(Y, nan=9), 9)
    return {"C": Y, "F": np.asfortranarray(Y), "float32": Y.astype(np.float32), "masked": masked}


@pytest.mark.parametrize("layout", ["C", "F", "float32", "masked"])
@pytest.mark.parametrize(("n", "p", "groups"), [(70, 3, 1), (211, 2, 3), (4200, 1, 1), (130, 40, 1)])
def test_results_by_row(rng, layout, n, p, groups):
    X, w, by = rng.normal(size=(n, p)), rng.random(n), np.arange(n) % groups
    Y = rng.normal(size=(n, 139)).astype(np.float32).astype(float)
    X[3, 0] = Y[::9, 5] = Y[:, 7] = Y[:, 64:128] = np.nan
    w[11] = 0
    options = {"weights": w, "by": by if groups > 1 else None}
    fit = ols(X, layouts(Y)[layout], **options)
    influence = fit.influence()
    for j in (0, 5, 6, 63, 128, 138):
        for rows in by == np.arange(groups)[:, None]:
            fitted, leverage, change = (part[rows] for part in dense(X, Y[:, j], w, rows))
            np.testing.assert_allclose(fit.fitted[rows, j], fitted, atol=1e-10)
            np.testing.assert_allclose(fit.resid[rows, j], Y[rows, j] - fitted, atol=1e-10)
            np.testing.assert_allclose(influence.leverage[rows, j], leverage, atol=1e-10)
            np.testing.assert_allclose(influence.dfbeta[rows, j], change, atol=1e-10)
    assert np.isnan([fit.resid[:, [7, 100]], influence.leverage[:, [7, 100]]]).all()
    if groups > 1:
        return
    few = ols(X, Y[:, 4:7], **options)
    np.testing.assert_array_equal(few.resid, fit.resid[:, 4:7])
    np.testing.assert_array_equal(few.influence().press, influence.press[4:7])


def test_predictions_by_group(rng):
    X, Y, by = rng.normal(size=(90, 2)), rng.normal(size=(90, 3, 25)), np.arange(90) % 3
    fit = mf.ols(X, Y, by=by)
    truth = np.einsum("nj,nabj->nab", design_of(X), fit.coef[by])
    np.testing.assert_allclose(fit.predict(X, by=by), truth, atol=1e-12)
    spread = np.sqrt(np.einsum("ni,nabij,nj->nab", design_of(X), fit.vcov()[by], design_of(X)))
    np.testing.assert_allclose(fit.predict_interval(X, by=by).se, spread, rtol=1e-10)


def test_an_outlier_is_left_out_by_sums_over_the_other_rows(rng):
    x, Y = rng.normal(size=40), rng.normal(size=(40, 70))
    Y[9, 35] = 1e9
    rest = mf.ols(np.delete(x, 9), np.delete(Y[:, 35], 9))
    np.testing.assert_allclose(mf.ols(x, Y).influence().loo_sigma[9, 35], rest.sigma, rtol=1e-6)


@pytest.mark.parametrize("value", [np.nan, 3.0])
def test_a_changed_response_is_noticed(rng, value):
    Y = rng.normal(size=(40, 70))
    fit = mf.ols(rng.normal(size=40), Y)
    Y[9, 35] = value
    with pytest.raises(ValueError, match="have changed"):
        _ = fit.resid
