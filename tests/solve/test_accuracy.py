"""All methods against exact arithmetic."""

import numpy as np
import pytest

import manyfit as mf
from truth import METHODS, close, conditioned, design_of, exact_fit, ols

EPS = np.finfo(float).eps


def was_refined(fit):
    return fit._estimate.refined


def both_routes(X, y, weights=None, **options):
    """The fit alone, and in a lane of a stack."""
    return ols(X, y, weights=weights, **options), ols(np.stack([X] * 3), y, weights=weights, **options)[1]


def random_problem(seed, scaled):
    rng = np.random.default_rng(seed)
    p, cond = rng.integers(1, 7), 10 ** rng.uniform(0, 12)
    n = p + rng.integers(3, 80)
    X = conditioned(rng, n, p, cond)
    y = X @ rng.normal(size=p) + 10 ** rng.uniform(-12, 0) * rng.normal(size=n)
    scales = 10 ** rng.uniform(-150, 150, p + 1) if scaled else np.ones(p + 1)
    weights = rng.uniform(0.1, 2, n) if seed % 3 == 0 else None
    return X * scales[1:], y * scales[0], weights, bool(seed % 2), cond if p > 1 else 1


@pytest.mark.parametrize("seed", range(60))
def test_auto_is_exact_whatever_the_condition_and_units(seed):
    X, y, weights, intercept, cond = random_problem(seed, scaled=True)
    truth = exact_fit(X, y, weights, intercept)
    for fit in both_routes(X, y, weights, intercept=intercept, rtol=1e-14):
        yardstick = np.maximum(abs(truth.coef), truth.se * np.sqrt(fit.df_resid))
        assert (abs(fit.coef - truth.coef) <= 3e-13 * yardstick).all()
        close(fit.sigma * np.sqrt(fit.df_resid), truth.residual_norm, rtol=1e-10, atol=0)
        close(fit.se, truth.se, rtol=1e-10 + 20 * EPS * cond, atol=0)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("seed", range(40))
def test_other_methods_are_backward_stable(seed, method):
    X, y, weights, intercept, cond = random_problem(seed, scaled=method != "svd")
    truth = exact_fit(X, y, weights, intercept)
    A = design_of(X, intercept)
    lengths = np.hypot.reduce(A, axis=0)
    terms = np.hypot.reduce(np.r_[y, truth.coef * lengths])
    unit_se = truth.se * np.sqrt(len(y) - A.shape[1]) / truth.residual_norm
    slack = 1e5 if method == "cholesky" else 100
    for fit in both_routes(X, y, weights, intercept=intercept, method=method, rtol=1e-15):
        assert (abs(fit.coef - truth.coef) <= slack * EPS * (terms + cond * truth.residual_norm) * unit_se).all()


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("seed", range(30))
def test_random_ranks_in_any_units(seed, method):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 30), rng.integers(2, 12)
    X, kept = rng.integers(-99, 99, (n, p)).astype(float), [True]
    for j in range(p):
        if rng.random() < 0.4:
            X[:, j] = design_of(X[:, :j]) @ rng.integers(-2, 3, j + 1)
        kept.append(np.linalg.matrix_rank(design_of(X[:, : j + 1])) > sum(kept))
    X, y, kept = X * 2.0 ** rng.integers(-498, 498, p), rng.normal(size=n), np.array(kept)
    truth = exact_fit(X[:, kept[1:]], y)
    for fit in both_routes(X, y, method=method):
        assert fit.aliased.tolist() == (~kept).tolist()
        close(fit.coef[kept], truth.coef, rtol=1e-8, atol=0)
        close(fit.se[kept], truth.se, rtol=1e-8, atol=0)


@pytest.mark.parametrize(("n", "p", "rank"), [(20, 6, 3), (4, 9, 4), (90, 60, 31), (20, 130, 20), (260, 210, 150)])
def test_svd_gives_the_minimum_norm_solution(rng, n, p, rank):
    X = rng.integers(-5, 5, (n, rank)) @ rng.integers(-5, 5, (rank, p))
    y = rng.normal(size=n)
    A = design_of(X)
    for fit in both_routes(X, y, method="svd"):
        close(fit.coef, np.linalg.pinv(A, rtol=1e-12) @ y)
        assert fit.rank == min(n, rank + 1)
        assert not fit.aliased.any()
        assert np.isnan(fit.se[1:]).all()
        close(fit.predict(X), fit.fitted)
        close(A @ fit.null_space(), np.zeros((n, p + 1 - fit.rank)), atol=1e-9)


def test_svd_keeps_errors_for_what_is_estimable(rng):
    a, b, y = rng.normal(size=(3, 30))
    fit, reduced = ols(np.c_[a, b, 2 * b], y, method="svd"), mf.ols(np.c_[a, b], y)
    assert fit.estimable.tolist() == [True, True, False, False]
    close(fit.se, np.r_[reduced.se[:2], np.nan, np.nan])
    close([fit.r2, fit.f], [reduced.r2, reduced.f])


def test_each_method_runs_its_own_solver(rng):
    X, y = rng.normal(size=(200, 50, 5)), rng.normal(size=(200, 50))
    X[..., 1] = X[..., 0] + 0.02 * X[..., 1]
    refined, qr, cholesky, svd = (mf.ols(X, y, method=method).coef for method in METHODS)
    assert 10 * abs(qr - refined).mean() < abs(cholesky - refined).mean() < 1e-10
    assert 0 < abs(svd - qr).mean() < 1e-12


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e170, 1e300])
def test_extreme_units(rng, scale, method):
    X, y = rng.normal(size=(300, 2)), rng.normal(size=300)
    plain = mf.ols(X, y)
    for fit in both_routes(X * scale, y * scale, method=method):
        close(fit.coef / [scale, 1, 1], plain.coef)
        close([*fit.p, fit.r2, fit.f, fit.sigma / scale], [*plain.p, plain.r2, plain.f, plain.sigma])
        close(fit.resid / scale, plain.resid)
    for fit in both_routes(X, y, np.full(300, scale), method=method):
        close([*fit.se, fit.loglik], [*plain.se, plain.loglik])


@pytest.mark.parametrize("method", ["qr", "cholesky"])
@pytest.mark.parametrize("where", [0, 70, 199])
def test_a_far_row_of_little_weight_does_not_set_the_shift(rng, where, method):
    X, y, w = rng.normal(size=(200, 2)), rng.normal(size=200), np.ones(200)
    rows = slice(0, 70) if where == 0 else where
    X[rows], w[rows] = 1e13, 1e-40
    for fit in both_routes(X, y, w, method=method):
        close(fit.coef, exact_fit(X, y, w).coef, rtol=1e-11, atol=0)


def test_ordinary_data_stays_on_the_fast_path(rng):
    years = np.arange(1950.0, 2020)
    for slope in (0, 0.02, 0.5):
        y = 15 + slope * (years - 1950) + rng.normal(size=(500, 70))
        assert not was_refined(mf.ols(years, y, axis=1)).any()
    X = rng.normal(1e6, 1, (2000, 32, 3))
    assert not was_refined(mf.ols(X, X @ [1, 0, -2] + rng.normal(size=(2000, 32)))).any()


def test_a_small_difference_of_large_terms_is_refined(rng):
    x = rng.uniform(1e5, 2e5, (40, 1))
    y = 1e-3 + 3 * x[:, 0] + 1e-4 * rng.normal(size=40)
    for fit in both_routes(x, y):
        assert was_refined(fit)
        close(fit.coef, exact_fit(x, y).coef, rtol=2 * EPS, atol=0)


def test_a_long_fit_is_refined_in_pieces():
    x = np.arange(300_000.0) % 1000
    X = x[:, None] ** [1, 2, 3, 4]
    noise = np.repeat([1e6, -1e6], 150_000)  # orthogonal to every column
    fit = mf.ols(X, 1 + X.sum(axis=1) + noise)
    close(fit.coef, np.ones(5), rtol=1e-14)
    close(fit.rss, 3e17, rtol=1e-14)


def test_exact_fits_have_no_spurious_effects():
    x, z = np.arange(9.0), np.arange(9.0) ** 2 % 7
    fit = mf.ols(np.c_[x, z], 3 + 2 * x)
    assert (fit.coef.tolist(), fit.rss, fit.r2) == ([3, 2, 0], 0, 1)
    close(fit.p, [0, 0, np.nan])
    flat = mf.ols(x, np.full(9, 0.1), weights=1 + z)
    assert (flat.coef.tolist(), flat.tss) == ([0.1, 0], 0)
    assert np.isnan(flat.r2)
