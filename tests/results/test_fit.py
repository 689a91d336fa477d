"""The members of Fit, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

import manyfit as mf
from truth import METHODS, close, design_of, ols


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("constant", ["intercept", "column", "none"])
def test_members(rng, constant, method):
    X, y, w = rng.normal(1, 1, (40, 3)), rng.normal(2, 1, 40), rng.random(40)
    if constant == "column":
        X[:, 1] = 0.3
    fit = mf.ols(X, y, weights=w, intercept=constant == "intercept", method=method)
    truth = sm.WLS(y, design_of(X, constant == "intercept"), w).fit()
    pairs = {"coef": "params", "se": "bse", "t": "tvalues", "p": "pvalues", "rss": "ssr", "r2": "rsquared"}
    pairs |= {
        "adj_r2": "rsquared_adj",
        "f": "fvalue",
        "f_p": "f_pvalue",
        "loglik": "llf",
        "fitted": "fittedvalues",
    }
    for ours, theirs in pairs.items():
        close(getattr(fit, ours), getattr(truth, theirs))
    close(fit.tss, truth.uncentered_tss if constant == "none" else truth.centered_tss)
    close([fit.aic, fit.bic], [truth.aic + 2, truth.bic + np.log(40)])  # R counts sigma
    close(fit.fpe, truth.scale * (1 + len(fit.coef) / 40))
    close(fit.log10p, np.log10(truth.pvalues))
    close(fit.conf_int(0.9), truth.conf_int(0.1))
    for name in (
        "nobs",
        "rank",
        "df_resid",
        "status",
        "rss",
        "sigma",
        "r2",
        "f",
        "f_p",
        "aic",
        "fpe",
        "cond",
    ):
        assert isinstance(getattr(fit, name), np.generic), name


def test_dummies_that_sum_to_one_are_not_a_constant():
    y = np.array([1.0, 3, 4, 6])
    close(mf.ols(np.repeat(np.eye(2), 2, axis=0), y, intercept=False).tss, y @ y)


def test_the_mean_alone_has_no_f():
    fit = mf.ols(np.empty((4, 0)), [1, 2, 4, 5])
    close([fit.coef[0], fit.r2, fit.adj_r2, fit.f, fit.f_p], [3, 0, 0, np.nan, np.nan])


def test_indexing(rng):
    fit = mf.ols(rng.normal(size=(4, 5, 9, 2)), rng.normal(size=(4, 5, 9)))
    for index in (2, -1, (1, 3), np.s_[::-2, 1:], np.s_[..., 0], [3, 3, 0], fit.r2 > 0.2, np.s_[:0], None):
        part = fit[index]
        assert part.shape == fit.r2[index].shape
        close(part.r2, fit.r2[index])
        close(part.resid, fit.resid.reshape(20, 9)[np.arange(20).reshape(4, 5)[index]])
    close(fit[1:][0][2].coef, fit.coef[1, 2])
    assert [one.shape for one in fit] == [(5,)] * len(fit)
    with pytest.raises(TypeError, match=r"fit.group\('a'\)"):
        fit["a"]
    with pytest.raises(IndexError):
        fit[4]
    with pytest.raises(TypeError, match="single fit"):
        len(fit[0, 0])


def test_results_are_read_only():
    fit = mf.ols([1, 2, 3], [1, 3, 4])
    with pytest.raises(ValueError, match="read-only"):
        fit.coef[0] = 0


@pytest.mark.parametrize("change", ["y", "X", "weights", "gap", "shape"])
@pytest.mark.parametrize("exact", [False, True])
def test_changed_data_is_noticed(rng, change, exact):
    X, w = rng.normal(size=(20, 30, 2)), np.ones((20, 30))
    y = X.sum(axis=-1) if exact else rng.normal(size=(20, 30))
    fit = mf.ols(X, y, weights=w)
    if change == "shape":
        y.resize(30, 20, refcheck=False)
    else:
        array, step = {"y": (y, 1e-3), "X": (X, 1e-3), "weights": (w, -1), "gap": (y, np.nan)}[change]
        array[17, 4] += step
    with pytest.raises(ValueError, match=r"changed|no longer"):
        _ = fit.resid


def test_predict(rng):
    X, y, new = rng.normal(size=(3, 20, 2)), rng.normal(size=(3, 20)), rng.normal(size=(4, 3, 5, 2))
    fit = mf.ols(X, y)
    truth = fit.coef[:, :1] + np.einsum("afmp,fp->afm", new, fit.coef[:, 1:])
    close(fit.predict(new), truth)
    close(fit.predict(new[0]), truth[0])
    close(fit.predict(new[0, 1])[1], truth[0, 1])
    close(fit[1].predict(new[0, 1, 2]), truth[0, 1, 2:3])
    assert np.isnan(fit.predict(np.ma.array([[1, np.nan], [1, 2]], mask=[[0, 0], [1, 0]]))).all()
    with pytest.raises(ValueError, match=r"new must have the 2 column"):
        fit.predict(np.ones((5, 3)))
    with pytest.raises(ValueError, match="no groups"):
        fit.predict(new[0, 0], by=range(5))


def test_predict_keeps_digits_at_a_large_offset():
    x = 1e11 + np.arange(6.0)
    close(mf.ols(x, [1, 2, 2, 3, 5, 5]).predict([1e11 + 2.5]), [3.0], rtol=1e-14)


@pytest.mark.parametrize("responses", [(), (2,)])
@pytest.mark.parametrize(
    "labels", [np.array([3.0, 1, np.nan]), np.array(["b", "a", None]), np.array([5, 2, 9], "M8[D]")]
)
def test_predict_by_group(rng, labels, responses):
    codes, X, y = rng.integers(0, 3, 60), rng.normal(size=60), rng.normal(size=(60, *responses))
    fit = ols(X, y, by=labels[codes])
    close(fit.predict(X, by=labels[codes]), fit.fitted)
    known = codes > 0
    partial = ols(X[known], y[known], by=labels[codes[known]]).predict(X, by=labels[codes])
    close(partial[known], fit.fitted[known])
    assert np.isnan(partial[~known]).all()
