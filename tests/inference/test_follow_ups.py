"""The core's follow-up statistics: the same bits by every route, no matrix for each response, and hard scales."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close, design_of, ols

FOLLOW_UPS = {
    "r2": lambda fit: fit.r2,
    "f": lambda fit: fit.f,
    "contrast": lambda fit: fit.contrast(np.eye(len(fit.names))[:3] - 0.5).t,
    "f_test": lambda fit: fit.f_test("x0 = 1, x1 + x2").f,
    "vcov": lambda fit: fit.vcov(),
    "anova 1": lambda fit: fit.anova(1).f,
    "anova 2": lambda fit: fit.anova(2).f,
    "estimable": lambda fit: fit.estimable,
    "constrain": lambda fit: fit.constrain("x0 + x1 = 1").se,
    "constrain twice": lambda fit: fit.constrain("x1 = 1").constrain("x2 = x0").contrast("x0 + x3").t,
    "region": lambda fit: fit.confidence_region(["x1", "x2"]).matrix,
}
OPTIONS = [{}, {"intercept": False}, {"method": "svd"}, {"cov": "HC1"}, {"cov": "HC1", "method": "svd"}]


def responses(rng, p, deficient):
    X, Y = rng.normal(size=(p + 30, p)) + 3, rng.normal(size=(p + 30, 8 * (p + 3) + 5))
    if deficient:
        X[:, 3] = X[:, 0] - X[:, -1]
    Y[:, rng.random(Y.shape[1]) < 0.3] = np.nan
    Y[:4, 20:23] = np.nan
    Y[:, :2] = rng.normal(size=(len(Y), 2))
    return X, Y


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("deficient", [False, True])
@pytest.mark.parametrize("p", [5, 41])
def test_a_shared_design_gives_what_each_fit_does_alone(rng, p, deficient, options):
    X, Y = responses(rng, p, deficient)
    fit, serial = ols(X, Y, threads=3, **options), ols(X, Y, threads=1, **options)
    chosen = [0, 1, 20, 21, *np.flatnonzero(fit.nobs == len(Y))[-3:]]
    for name, read in FOLLOW_UPS.items():
        batch = read(fit)
        np.testing.assert_array_equal(batch, read(serial), name)
        for j in chosen:
            if fit.nobs[j]:
                reads_rows = "constrain" in name and "cov" in options  # by another route for one fit
                close(batch[j], read(fit[j]), rtol=1e-11 * reads_rows, atol=0)
                close(batch[j], read(ols(X, Y[:, j], **options)), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", ["r2", "contrast", "f_test", "anova 2", "constrain"])
def test_responses_get_no_square_matrix_each(rng, name):
    X, Y = rng.normal(size=(70, 60)), rng.normal(size=(70, 2000))
    fit = mf.ols(X, Y)
    FOLLOW_UPS[name](fit[:2])
    tracemalloc.start()
    FOLLOW_UPS[name](fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fit.coef.nbytes


@pytest.mark.parametrize("cov", ["classical", "HC3"])
@pytest.mark.parametrize("power", [-300, 300])
def test_tests_ignore_units(rng, cov, power):
    X, y = rng.normal(size=(6, 30, 4)), rng.normal(size=(6, 30))
    plain, scaled = mf.ols(X, y, cov=cov), mf.ols(X * 2.0 ** np.array([power, 0, -power, 0]), y * 2.0**power, cov=cov)
    for read in (
        lambda fit: fit.f_test("x0, x1, x2").f,
        lambda fit: fit.contrast("x2").t,
        lambda fit: fit.anova(2).f,
        lambda fit: fit.constrain("x0 = 0").t,
        lambda fit: fit.f,
    ):
        close(read(scaled), read(plain))


@pytest.mark.parametrize("kind", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_anova_is_the_fall_in_rss_between_refits(kind, seed):
    """Small groups lack some cells, so that fits of full and of deficient rank share the lanes."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({name: rng.choice(list("pqr"), 270) for name in "ab"})
    data = data.assign(x=rng.normal(size=270), y=rng.normal(size=270), g=np.arange(270) // 27)
    fit = ols("y ~ C(a, contr.sum) * C(b, contr.sum) + x * C(a, contr.sum)", data, by="g")
    assert 0 < np.count_nonzero(fit.status) < 10
    table, terms = fit.anova(kind), fit._index.problem.terms
    X = design_of(np.column_stack([np.asarray(block) for block in fit._index.problem.rows.blocks]))
    for g, rows in data.groupby("g").indices.items():

        def solved(some, rows=rows):
            A, y = X[rows][:, [0, *(j + 1 for term in some for j in term.columns)]], data["y"].to_numpy()[rows]
            coef, _, rank, _ = np.linalg.lstsq(A, y, rcond=1e-10)
            return np.array([-rank, np.sum((y - A @ coef) ** 2)])

        for t, term in enumerate(terms):
            before = [own for own in terms if own is not term and (kind == 3 or not term.factors < own.factors)]
            close([table.df[g, t], table.ss[g, t]], solved(before) - solved([*before, term]), atol=1e-9)


@pytest.mark.parametrize("power", [-600, 600])
def test_a_prediction_interval_ignores_units(rng, power):
    X, y, units = rng.normal(size=(20, 2)), rng.normal(size=(20, 1)), 2.0 ** np.array([0, power])
    band = mf.ols(X, y * units).predict_interval(X[:3], "prediction")
    for values in (band.se_prediction, band.lower, band.upper):
        close(values[1] / units[1], values[0])


def test_many_quiet_groups_do_not_make_a_meat_singular(rng):
    groups = np.repeat(np.arange(150), 30)
    y = rng.normal(size=len(groups)) * np.where(groups == 0, 1, 1e-5)
    fit = mf.ols(np.eye(150)[groups], y, intercept=False, cov="HC0")
    close([fit.f, fit.f_test(np.eye(150)).f], [np.mean(fit.t**2)] * 2)
    close(fit.f_test(np.eye(150)[1:3]).f, np.mean(fit.t[1:3] ** 2))


def test_a_variance_that_is_only_rounding_gives_no_joint_test(rng):
    """The residuals of a cluster with a coefficient of its own add up to zero."""
    clusters, y = np.repeat(np.arange(6), 20), rng.normal(size=(120, 50))
    fit = ols(np.c_[clusters == 1, clusters > 1], y, cov=mf.Cluster(clusters))
    assert np.isnan(fit.f_test("x0").f).all()
    assert np.isfinite(fit.f_test("x1").f).all()


@pytest.mark.parametrize("method", ["qr", "svd"])
def test_what_a_constraint_holds_is_estimable(rng, method):
    X, y = rng.normal(size=(200, 30, 4)), rng.normal(size=(200, 30))
    X[..., 2], X[..., 3] = X[..., 0] + X[..., 1], X[..., 0] - X[..., 1]
    for name, column in (("Intercept", 0), ("x0", 1)):
        fit = ols(X, y, method=method).constrain(f"{name} = 1")
        assert fit.estimable[:, column].all()
        assert (fit.se[:, column] == 0).all()
        close(fit.contrast(name).estimate.ravel(), np.ones(200))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_constraining_a_truncated_svd_gives_its_own_residuals(rng, intercept, cov):
    X, y = rng.normal(size=(9, 30, 3)), rng.normal(size=(9, 30))
    X[::2, :, 2] = X[::2, :, 0] + 1e-3 * X[::2, :, 2]
    fit = ols(X, y, method="svd", rtol=1e-2, intercept=intercept, cov=cov).constrain("x2 = 0")
    resid = y - np.array([design_of(own, intercept) @ coef for own, coef in zip(X, fit.coef, strict=True)])
    close(fit.resid, resid)
    close(fit.rss, (resid**2).sum(axis=1))
