"""Tests, constraints and intervals, against refits, statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.outliers_influence import variance_inflation_factor

import manyfit as mf
from truth import close, design_of, direct_fit, ols

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    columns = {name: rng.normal(1, 1, 80) for name in ("y", "x", "z", "net sales")}
    return pd.DataFrame(
        columns | {"a": rng.choice(list("pqr"), 80), "b": rng.choice(list("uv"), 80), "w": rng.random(80)}
    )


def test_text_is_the_same_as_a_matrix(data):
    fit = mf.ols("y ~ x * a + I(x**2) + `net sales`", data)
    unit = dict(zip(fit.names, np.eye(8), strict=True))
    K = [unit["a[T.q]"] - 2 * unit["x:a[T.r]"], (unit["x"] + unit["I(x ** 2)"]) / 4, unit["net sales"]]
    text = "a[T.q] = 2 * x:a[T.r], (x + I(x ** 2)) / 4 - 1e-1 = 0, `net sales` == -3"
    close(fit.contrast(text).t, fit.contrast(K, [0, 0.1, -3]).t)
    close(fit.f_test(text.split(",")).f, fit.f_test(K, [0, 0.1, -3]).f)
    close(fit.contrast("net sales").p, fit.p[fit.names.index("net sales")])
    assert fit.contrast(text).tidy()["contrast"][0] == "a[T.q] = 2 * x:a[T.r]"
    assert "estimate=" in repr(fit.contrast("x"))


def test_redundant_rows_count_once(data):
    fit = mf.ols("y ~ x + z", data)
    test = fit.f_test("x = 1, z = 2, x + z = 3, 0 * x = 0")
    assert test.df_num == 2
    close(test.f, smf.ols("y ~ x + z", data).fit().f_test("x = 1, z = 2").fvalue)
    assert fit.f_test([[0, 1, 0], [0, 1, 1e-20]]).df_num == 2


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("seed", range(24))
def test_constrain_against_a_reparametrised_fit(seed, method):
    rng = np.random.default_rng(seed)
    rank, q, intercept = rng.integers(2, 6), rng.integers(1, 5), bool(seed % 2)
    X, y = rng.integers(-3, 4, (25, rank)) @ rng.integers(-3, 4, (rank, 5)) + intercept * 5, rng.normal(size=25)
    A = design_of(X, intercept)
    K = np.array([A[i] if rng.random() < 0.4 else rng.integers(-2, 3, A.shape[1]) for i in range(q)])
    value = K @ rng.integers(-2, 3, A.shape[1])
    start, free = np.linalg.pinv(K) @ value, scipy.linalg.null_space(K)
    left, s, right = np.linalg.svd(A @ free, full_matrices=False)
    inverse = free @ right[s > 1e-9].T / s[s > 1e-9] @ left[:, s > 1e-9].T
    coef = start + inverse @ (y - A @ start)

    full = ols(X, y, intercept=intercept, method=method)
    for fit in (full.constrain(K, value), full.constrain(K[:1], value[:1]).constrain(K, value)):
        assert fit.rank == np.linalg.matrix_rank(np.r_[A, K]) - np.linalg.matrix_rank(K)
        close(fit.fitted, A @ coef, atol=1e-9)
        close(fit.rss, ((y - A @ coef) ** 2).sum())
        close(K @ np.nan_to_num(fit.coef), value, atol=1e-9)
        known = abs(scipy.linalg.null_space(np.r_[A, K])).sum(axis=1) < 1e-9
        assert fit.estimable.tolist() == known.tolist()
        close(fit.coef[known | (method == "svd")], coef[known | (method == "svd")], atol=1e-9)
        close(fit.se[known], fit.sigma * np.linalg.norm(inverse, axis=1)[known], atol=1e-9)
        close(fit.influence().leverage, (A @ inverse).diagonal(), atol=1e-9)
        close(fit.predict(X), fit.fitted, atol=1e-9)
        assert np.isnan(fit.f)


@pytest.mark.parametrize("cov", ["classical", "HC3", mf.Cluster("a"), mf.KnownSigma(2)])
def test_fixing_a_coefficient_is_an_offset(data, cov):
    fit, truth = mf.ols("y ~ x + z", data, cov=cov).constrain("z = 2"), mf.ols("I(y - 2 * z) ~ x", data, cov=cov)
    close([fit.coef, fit.se, fit.p], [[*truth.coef, 2], [*truth.se, 0], [*truth.p, np.nan]])
    close([fit.aic, fit.r2], [truth.aic, 1 - truth.rss / fit.tss])
    close(fit.f_test("x = 0, z = 2").p, truth.p[1])
    assert np.isnan(fit.contrast("2 * z").t)


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("kind", [1, 2, 3])
@pytest.mark.parametrize("robust", [None, "HC3"])
def test_anova(data, kind, robust, method):
    formula = "y ~ C(a, Sum) * C(b, Sum) + x + x:C(a, Sum)"
    table = mf.ols(formula, data, weights="w", cov=robust or "classical", method=method).anova(kind)
    model = smf.wls(formula, data, weights=data.w).fit()
    if kind == 1:  # statsmodels orders the terms otherwise, so these are checked by refits
        fits = [smf.wls("y ~ " + " + ".join(["1", *table.terms[:i]]), data, weights=data.w).fit() for i in range(6)]
        close(table.ss, -np.diff([fit.ssr for fit in fits]))
        close(table.f[-1], sm.stats.anova_lm(model, typ=3, robust=robust and robust.lower()).F[table.terms[-1]])
        return
    truth = sm.stats.anova_lm(model, typ=kind).loc[list(table.terms)]
    close([table.df, table.ss], [truth.df, truth.sum_sq])
    if robust is None or kind == 3:
        truth = sm.stats.anova_lm(model, typ=kind, robust=robust and robust.lower()).loc[list(table.terms)]
        close([table.f, table.p], [truth.F, truth["PR(>F)"]])


def test_anova_with_an_empty_cell_and_aliased_terms(data):
    data = data[(data.a != "p") | (data.b != "u")]
    table = ols("y ~ a * b + x + I(2 * x)", data).anova(2)
    assert dict(zip(table.terms, table.df, strict=True)) == {"a": 2, "b": 1, "x": 0, "I(2 * x)": 0, "a:b": 1}
    close(table.ss[0], mf.ols("y ~ b + x", data).rss - mf.ols("y ~ a + b + x", data).rss)
    assert np.isnan(table.p).tolist() == [False, False, True, True, False]


def test_type_3_warns_of_treatment_coding(data):
    with pytest.warns(mf.FitWarning, match="coding of a, b"):
        mf.ols("y ~ a * b", data).anova(3)
    assert mf.ols("y ~ a + b", data).anova(3).df.tolist() == [2, 1]


def test_compare(data):
    formulas = ["y ~ 1", "y ~ x", "y ~ x + a * b"]
    steps = mf.compare(*(mf.ols(formula, data, weights="w") for formula in formulas))
    models = [smf.wls(formula, data, weights=data.w).fit() for formula in formulas]
    ss = -np.diff([model.ssr for model in models])
    close([steps.df, steps.ss, steps.f], [[1, 5], ss, ss / [1, 5] / models[2].scale])
    close(steps.p[1], models[2].compare_f_test(models[1])[1])
    close([steps.lr[1], steps.lr_p[1]], models[2].compare_lr_test(models[1])[:2])
    full = mf.ols("y ~ x + z", data)
    close(mf.compare(full.constrain("x = z"), full).f[0], full.f_test("x = z").f)


def test_bands_and_regions(data):
    fit, truth = mf.ols("y ~ x + z", data, weights="w"), smf.wls("y ~ x + z", data, weights=data.w).fit()
    frame = truth.get_prediction(data[:5], weights=data.w[:5]).summary_frame(0.1)
    close(fit.predict_interval(data[:5], level=0.9).lower, frame.mean_ci_lower)
    close(fit.predict_interval(data[:5], "prediction", level=0.9, weights="w").upper, frame.obs_ci_upper)
    for which in ("z, x", ["z", "x"], [2, -2], np.eye(3)[[2, 1]]):
        region = fit.confidence_region(which)
        close(region.matrix, np.linalg.inv(truth.cov_params().iloc[:0:-1, :0:-1]) / (2 * stats.f.ppf(0.95, 2, 77)))
    close(fit.f_test("z, x", region.boundary()[17]).p, 0.05)
    close(fit.f_test(np.eye(3), fit.confidence_region().boundary(5)[3]).p, 0.05)
    close(fit.confidence_region(1).boundary(2)[:, 0], fit.conf_int()[1])
    assert region.contains(region.center + [[0.99], [1.01]] * (region.boundary()[3] - region.center)).tolist() == [
        True,
        False,
    ]
    assert list(region.tidy()) == ["term", "center", "matrix0", "matrix1"]


def test_bands_by_group(data):
    fit, new = mf.ols("y + z ~ x", data, by="a"), {"x": [1, 2, 3], "a": ["r", "none", "p"]}
    band = fit.predict_interval(new, "prediction", by="a", weights=[1, 1, 4])
    close(band.upper[2], fit.group("p").predict_interval({"x": [3]}, "prediction", weights=4).upper[:, 0])
    assert np.isnan(band.upper[1]).all()
    assert band.tidy().iloc[:, :3].to_numpy().tolist() == [["r", "y", 0], ["r", "z", 0], ["p", "y", 2], ["p", "z", 2]]


def test_collinearity(rng):
    X, y, w = rng.normal(size=(40, 4)) @ rng.normal(size=(4, 4)) + 3, rng.normal(size=40), rng.random(40)
    vif = [variance_inflation_factor(design_of(X), j) for j in range(1, 5)]
    close(mf.ols(X, y).vif(), [np.nan, *vif])
    close(mf.ols(X, y, intercept=False, method="svd").vif(), vif)
    spread = np.sqrt(np.cov(np.c_[X, y].T, aweights=w).diagonal())
    close(mf.ols(X, y, weights=w).standardized_coef, [0, *direct_fit(X / spread[:4], y / spread[4], w).coef[1:]])

    left = np.transpose([direct_fit(X[:, 2:], X[:, j]).resid for j in (0, 1)])
    close(mf.partial_out(X[:, :2], X[:, 2:]), left)
    close(mf.partial_out(np.stack([X[:, :2]] * 2), X[:, 2:])[1], left)
    close(mf.partial_corr(np.stack([X] * 2))[1, :2, :2], np.corrcoef(left.T))
    close(mf.alias_matrix(X[:, 2:], X[:, :2]), np.linalg.pinv(design_of(X[:, 2:])) @ X[:, :2])
    with pytest.warns(mf.FitWarning):
        close(mf.partial_corr(np.c_[X, X[:, 3]])[0, [1, 3, 4]], [np.corrcoef(left.T)[0, 1], np.nan, np.nan])


@pytest.mark.parametrize(("method", "theirs"), [("bh", "fdr_bh"), ("holm", "holm"), ("bonferroni", "bonferroni")])
def test_adjust_p(rng, method, theirs):
    p = np.round(rng.random(60) ** 5, 4)
    truth = multipletests(p, method=theirs)[1]
    close(mf.adjust_p(np.r_[p, [np.nan] * 4].reshape(8, 8), method).ravel(), np.r_[truth, [np.nan] * 4])
    close(mf.adjust_p(p, method, n_tests=100), multipletests(np.r_[p, np.ones(40)], method=theirs)[1][:60])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, d: fit.contrast([1, 0]), r"c must have shape \(3,\)"),
        (lambda fit, d: fit.contrast("x * z"), "could not read 'x \\* z'"),
        (lambda fit, d: fit.contrast("intercept"), "fit.names: 'Intercept'"),
        (lambda fit, d: fit.contrast("__import__('os')"), "could not read"),
        (lambda fit, d: fit.contrast("x / 0"), "could not read"),
        (lambda fit, d: fit.contrast([0, np.nan, 1]), "finite"),
        (lambda fit, d: fit.f_test("x, z", [1, 2, 3]), "value must be"),
        (lambda fit, d: fit.f_test("x = 1, 2 * x = 3"), "inconsistent"),
        (lambda fit, d: fit.f_test([0, 0, 0]), "must test something"),
        (lambda fit, d: fit.constrain("x = 1").constrain("x = 2"), "inconsistent"),
        (lambda fit, d: fit.constrain("x = 1").anova(), "unconstrained"),
        (lambda fit, d: fit.anova(4), "type must be"),
        (lambda fit, d: fit.conf_int(95), "level must lie"),
        (lambda fit, d: fit.confidence_region([1, 1]), "which must"),
        (lambda fit, d: fit.confidence_region([3]), "which must be indices"),
        (lambda fit, d: fit.predict_interval(d, "tolerance"), "kind must be"),
        (lambda fit, d: fit.predict_interval(d, weights=-1), "weights must not be negative"),
        (lambda fit, d: mf.compare(fit), "two or more fits"),
        (lambda fit, d: mf.compare(fit, mf.ols("y ~ x", d)), "smallest to the largest"),
        (lambda fit, d: mf.compare(mf.ols("y ~ x", d[1:]), mf.ols("y ~ x + z", d[:-1])), "different rows"),
        (lambda fit, d: mf.compare(mf.ols("y ~ x", d, weights="w"), fit), "different rows"),
        (lambda fit, d: mf.power(d.x, [1, 2, 3], 1, "x"), "coef must have shape"),
        (lambda fit, d: mf.adjust_p([0.5, 2]), "between 0 and 1"),
        (lambda fit, d: mf.adjust_p([0.5, 0.2], n_tests=1), "n_tests must be at least 2"),
        (lambda fit, d: mf.partial_out(d.y, d.x[1:]), r"Z \(y\) on controls \(X\)"),
    ],
)
def test_wrong_calls(data, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(mf.ols("y ~ x + z", data), data)
