"""Covariances and GLS, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.linalg import LinAlgError
from scipy import stats

import manyfit as mf
from truth import METHODS, close, design_of, ols

KINDS = ["HC0", "HC1", "HC2", "HC3", "one way", "two ways", "HAC", "HAC 3", "HAC 0", "HAC long"]


def covariances(kind, first, second, used):
    """Ours, and the arguments for statsmodels."""
    n = used.sum()
    if kind.startswith("HC"):
        return kind, {"cov_type": kind}
    if kind.startswith("HAC"):
        lags = {"HAC": None, "HAC 3": 3, "HAC 0": 0, "HAC long": n + 5}[kind]
        default = int(4 * (n / 100) ** (2 / 9))
        return mf.HAC(lags), {"cov_type": "HAC", "cov_kwds": {"maxlags": default if lags is None else lags}}
    groups = first[used] if kind == "one way" else np.c_[first, second][used]
    return mf.Cluster(first, None if kind == "one way" else second), {
        "cov_type": "cluster",
        "cov_kwds": {"groups": groups},
    }


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("constant", ["intercept", "column", "none"])
@pytest.mark.parametrize("kind", KINDS)
def test_against_statsmodels(rng, kind, constant, method):
    n, intercept = 400, constant == "intercept"
    X, w, first, second = rng.normal(1, 1, (n, 3)), rng.random(n), rng.integers(0, 40, n), np.arange(n) // 13
    X[:, 2] = 2 if constant == "column" else X[:, 2]
    y = rng.normal(size=n) * X[:, 0]
    y[::17], w[::23] = np.nan, 0
    used = (w > 0) & ~np.isnan(y)
    cov, theirs = covariances(kind, first, second, used)
    truth = sm.WLS(y[used], design_of(X, intercept)[used], w[used]).fit(use_t=True, **theirs)
    options = {"weights": w, "cov": cov, "intercept": intercept, "method": method}
    K = rng.normal(size=(2, 3 + intercept))
    for fit in (mf.ols(X, y, **options), mf.ols(np.stack([X] * 3), y, **options)[1]):
        close([fit.se, fit.p], [truth.bse, truth.pvalues])
        close(fit.vcov(), truth.cov_params())
        close(fit.conf_int(), truth.conf_int())
        close([fit.f, fit.f_p], [truth.fvalue, truth.f_pvalue])
        close([fit.f_test(K).f, fit.f_test(K).p], [truth.f_test(K).fvalue, truth.f_test(K).pvalue])
        close(fit.contrast(K).se, truth.t_test(K).sd)
        close(fit.predict_interval(X[:3]).se, truth.t_test(design_of(X[:3], intercept)).sd)
        close(fit.anova(3).f, truth.tvalues[int(intercept) :] ** 2)


@pytest.mark.parametrize("kind", ["HC3", "two ways", "HAC"])
def test_a_long_fit(rng, kind):
    n = 150_000
    X, y, first, second = rng.normal(size=(n, 2)), rng.normal(size=n), rng.integers(0, 5000, n), np.arange(n) // 700
    cov, theirs = covariances(kind, first, second, np.ones(n, bool))
    close(mf.ols(X, y, cov=cov).se, sm.OLS(y, design_of(X)).fit(**theirs).bse)


@pytest.mark.parametrize("cov", ["HC2", mf.Cluster(np.arange(40) // 3), mf.HAC(2), mf.KnownSigma(3)])
def test_offsets_units_and_aliased_columns(rng, cov):
    x, z, y = rng.integers(0, 99, (3, 40)).astype(float)
    truth = mf.ols(np.c_[x, z], y, cov=cov)
    fit = ols(np.c_[x + 1e11, 2 * x, z * 1e-200], y, cov=cov)
    close(fit.se[1:] * [1, 1, 1e-200], [truth.se[1], np.nan, truth.se[2]])
    close(fit.f, truth.f)


def test_undefined_errors_get_a_status(rng):
    x, y = rng.normal(size=(2, 12))
    X = np.stack([np.c_[x, x**2], np.c_[x, np.arange(12) == 3]])
    with pytest.warns(mf.FitWarning, match="1 UNIT_LEVERAGE") as caught:
        fit = mf.ols(X, y, cov="HC2")
    assert len(caught) == 1
    assert np.isnan(fit.se).all(axis=1).tolist() == np.isnan(fit.f).tolist() == [False, True]
    few = ols(X[0], y, by=np.arange(12) // 6, cov=mf.Cluster([0] * 6 + [1, 2] * 3))
    assert few.status.tolist() == [mf.Status.NO_RESIDUAL_DF, 0]
    assert np.isnan(few.se).all(axis=1).tolist() == [True, False]
    assert np.isnan(few.f).all()  # two clusters cannot test two slopes
    assert (mf.ols(np.arange(5), 2 * np.arange(5), cov="HC1").se == 0).all()


def test_cluster_labels_by_name_and_missing(rng):
    data = {"x": rng.normal(size=30), "y": rng.normal(size=30), "c": [None, *"abcd" * 7, "e"]}
    fit = mf.ols("y ~ .", data, cov=mf.Cluster("c"))
    close(fit.se, mf.ols(data["x"][1:], data["y"][1:], cov=mf.Cluster(data["c"][1:])).se)
    assert np.isnan(fit.resid[0])
    with pytest.raises(ValueError, match="Cluster in cov has missing"):
        mf.ols("y ~ x", data, cov=mf.Cluster("c"), missing="raise")


@pytest.mark.parametrize("method", METHODS)
def test_known_sigma(rng, method):
    X, Y = rng.normal(size=(3, 2)), rng.normal(size=(3, 2))
    fit = ols(X, Y, cov=mf.KnownSigma([2, 3]), method=method)
    unit = np.linalg.inv(design_of(X).T @ design_of(X))
    close(fit.vcov(), [4 * unit, 9 * unit])
    close(fit.p, 2 * stats.norm.sf(abs(fit.coef) / np.sqrt([4 * unit.diagonal(), 9 * unit.diagonal()])))
    close(fit.f_p, stats.chi2.sf(fit.tss / [4, 9], 2))
    close(fit.conf_int()[..., 1], fit.coef + stats.norm.ppf(0.975) * fit.se)


def error_cov(rng, n):
    scale = rng.uniform(0.5, 2, n)
    return 0.6 ** abs(np.arange(n)[:, None] - np.arange(n)) * np.outer(scale, scale)


@pytest.mark.parametrize("cov", ["classical", "HC1"])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("layout", ["one", "stack", "responses"])
@pytest.mark.parametrize("gaps", [False, True])
def test_gls(rng, gaps, layout, intercept, cov):
    C, X, Y = error_cov(rng, 30), rng.normal(1, 1, (3, 30, 2)), rng.normal(size=(3, 30))
    if gaps:
        X[1, 0, 1] = Y[1, 9] = Y[2, 4] = np.nan
    args = {"one": (X[1], Y[1]), "stack": (X, Y), "responses": (X[1], Y.T)}[layout]
    fit = mf.gls(*args, C, intercept=intercept, cov=cov)
    fit = fit if layout == "one" else fit[1]
    used = ~np.isnan(X[1, :, 1] + Y[1])
    model = sm.GLS(Y[1, used], design_of(X[1, used], intercept), C[used][:, used])
    truth = model.fit(cov_type="nonrobust" if cov == "classical" else cov)
    close([fit.coef, fit.se], [truth.params, truth.bse])
    close([fit.rss, fit.loglik, fit.r2, fit.f], [truth.ssr, truth.llf, truth.rsquared, truth.fvalue])
    close(fit.resid[used], truth.resid)
    assert np.isnan(fit.fitted[~used]).all()


def test_gls_with_bad_fits_and_large_means(rng):
    C, x, Y = error_cov(rng, 20), rng.integers(0, 99, 20), rng.normal(size=(20, 3))
    truth = mf.gls(x, Y[:, 0], C)
    Y[3, 1], Y[:, 2] = np.inf, np.nan
    with pytest.warns(mf.FitWarning):
        fit = mf.gls(np.c_[x + 1e10, 3 * x], Y, C)
    assert fit.status.tolist() == [mf.Status.RANK_DEFICIENT, mf.Status.NONFINITE, mf.Status.TOO_FEW_ROWS]
    close(fit.t[0, 1], truth.t[1], rtol=1e-6)
    known = mf.gls(x, Y[:, 0], C, cov=mf.KnownSigma(1))
    close(known.vcov(), np.linalg.inv(design_of(x).T @ np.linalg.solve(C, design_of(x))))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mf.gls([1, 2, 4], [1, 2, 3], np.ones((3, 3))), LinAlgError, "error_cov is not positive definite"),
        (lambda: mf.gls([1, 2, 4], [1, 2, 3], np.eye(3) + np.eye(3, k=1) / 9), LinAlgError, "not symmetric"),
        (lambda: mf.gls([1, 2, 4], [1, 2, 3], np.eye(2)), ValueError, r"error_cov must have shape \(3, 3\)"),
        (lambda: mf.gls([1, 2, 4], [1, 2, 3], np.eye(3)).influence(), ValueError, "independent rows"),
        (lambda: mf.HAC(-1), ValueError, "lags"),
        (lambda: mf.KnownSigma(0), ValueError, "sigma must be positive"),
        (lambda: mf.ols([1, 2, 4], [1, 2, 3], cov=mf.KnownSigma([1, 2])), ValueError, "batch shape"),
        (lambda: mf.ols([1, 2, 4], [1, 2, 3], cov=mf.Cluster([1, 2])), ValueError, "2 labels for 3 rows"),
    ],
)
def test_wrong_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()
