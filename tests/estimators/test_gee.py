"""Estimating equations, against their dense definition and statsmodels."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.api import GEE, cov_struct

import manyfit as mf
from truth import close, design_of

FIXED = 0.4 ** np.sqrt(np.abs(np.arange(6)[:, None] - np.arange(6)))


def panel(rng, equal):
    g = rng.permutation(np.repeat(np.arange(60), 4 if equal else rng.integers(1, 5, 60)))
    x = rng.normal([0, 100], size=(len(g), 2))
    return x, x[:, :1] + 0.7 * rng.normal(size=(60, 3))[g] + rng.normal(size=(len(g), 3)), g


@pytest.mark.parametrize("correlation", ["independence", "exchangeable", "ar1", "unstructured", FIXED])
@pytest.mark.parametrize("cov", ["sandwich", "pooled", "classical"])
def test_the_estimates_solve_the_equations(rng, correlation, cov):
    x, y, g = panel(rng, cov == "pooled")
    y[:9, 2] = np.nan
    fit = mf.gee(x, y, cluster=g, correlation=correlation, cov=cov)[2]
    X, y, g, R = design_of(x[9:]), y[9:, 2], g[9:], fit.working_corr
    resid, members = y - X @ fit.coef, [np.flatnonzero(g == label) for label in np.unique(g)]
    close(fit.resid[9:], resid)
    scale = np.mean(resid**2)
    s, t, product = np.array(
        [
            (s, t, resid[i] * resid[j] / scale)
            for own in members
            for t, j in enumerate(own)
            for s, i in enumerate(own[:t])
        ]
    ).T
    lags = np.abs(np.arange(4)[:, None] - np.arange(4))
    if correlation is FIXED:
        close(R, FIXED[:4, :4])
    elif correlation == "unstructured":
        close(
            R[np.triu_indices(4, 1)],
            [product[(s == a) & (t == b)].mean() for a, b in zip(*np.triu_indices(4, 1), strict=True)],
            1e-7,
        )
    elif correlation == "ar1":
        close(
            R,
            optimize.brentq(lambda a: ((t - s) * a ** (t - s - 1) * (product - a ** (t - s))).sum(), 0.01, 0.99)
            ** lags,
            1e-7,
        )
    else:
        close(R, np.where(lags, product.mean() * (correlation == "exchangeable"), 1), 1e-7)

    weighted = [np.linalg.solve(R[: len(own), : len(own)], X[own]).T for own in members]
    bread = np.linalg.inv(sum(W @ X[own] for W, own in zip(weighted, members, strict=True)))
    close(bread @ sum(W @ resid[own] for W, own in zip(weighted, members, strict=True)), np.zeros(3), 0, 1e-7)

    def outer(own):
        pool = [other for other in members if len(other) == len(own)] if cov == "pooled" else [own]
        return np.mean([np.outer(resid[other], resid[other]) for other in pool], axis=0)

    meat = sum(W @ outer(own) @ W.T for W, own in zip(weighted, members, strict=True))
    close(fit.vcov(), scale * bread if cov == "classical" else bread @ meat @ bread, 1e-6)
    close(fit.p, 2 * stats.norm.sf(np.abs(fit.coef / np.sqrt(fit.vcov().diagonal()))))
    assert fit.n_clusters == len(members)


def test_independence_equals_statsmodels_in_each_group(rng):
    x, y, g = panel(rng, False)
    data = {"x": x[:, 0], "y": y[:, 0], "id": g // 2, "side": g % 2}
    fit = mf.gee("y ~ x", data, cluster="id", by="side", correlation="independence")
    odd = g % 2 == 1
    theirs = GEE(y[odd, 0], design_of(x[odd, 0]), g[odd], cov_struct=cov_struct.Independence()).fit()
    close([fit.coef[1], fit.se[1], *fit.conf_int()[1].T], [theirs.params, theirs.bse, *theirs.conf_int().T])
    assert "Working correlation: independence" in fit[1].summary()
    assert len(fit.tidy()) == 4


def test_bad_fits_get_a_status():
    g = np.r_[0, 0, 0, 1:8]
    y = np.c_[np.r_[9, 9, 9.1, np.zeros(7)], np.r_[1, 2, 4, np.full(7, np.nan)], np.r_[1, 2, 0, 3, -1, 2, 1, 0, 4, -2]]
    with pytest.warns(mf.FitWarning):
        fit = mf.gee(np.empty((10, 0)), y, cluster=g)
    assert fit.status[0] == mf.Status.NOT_CONVERGED
    assert fit.working_corr[0, 0, 1] > 1
    assert np.isnan(fit.se[:, 0]).tolist() == [True, True, False]


@pytest.mark.portable
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": "ar2"}, "correlation must be one of"),
        ({"correlation": np.eye(2)}, "2 positions, but the largest cluster has 4"),
        ({"correlation": np.ones((4, 4))}, "singular"),
        ({"correlation": 2 * np.eye(4)}, "ones on its diagonal"),
        ({"correlation": np.triu(FIXED)}, "not symmetric"),
        ({"cov": "pooled"}, "clusters of equal size"),
        ({"cov": "HC1"}, "cov must be one of"),
        ({"cluster": [1, 2]}, "cluster has 2 labels"),
    ],
)
def test_wrong_calls(rng, options, message):
    x, y, g = panel(rng, False)
    with pytest.raises(ValueError, match=message):
        mf.gee(x, y, **{"cluster": g} | options)
