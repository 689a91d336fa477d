"""The lasso, its knots and the bridge, against their optimality conditions, scikit-learn and refits."""

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, lars_path

import manyfit as mf
from truth import close, conditioned


def design(rng, kind, n, p):
    X = rng.normal(size=(n, p))
    return {
        "plain": lambda: X,
        "correlated": lambda: X + 30 * rng.normal(size=(n, 1)),
        "ill": lambda: conditioned(rng, n, p, 1e6),
        "units": lambda: X * np.geomspace(1e-3, 1e3, p) + 50,
        "repeats": lambda: np.c_[X[:, 3:], X[:, 3], X[:, 4] + X[:, 5], np.ones(n)],
        "signs": lambda: np.sign(X),
    }[kind]()


def assert_optimal(X, y, coef, alpha, l1_ratio=1.0, w=None, intercept=True, scale=1.0):
    w = np.ones(len(y)) if w is None else w
    b, centred = coef[int(intercept) :], X - intercept * np.average(X, 0, w)
    resid = y - intercept * coef[0] - X @ b
    pull = centred.T @ (w * resid) / w.sum() - alpha * (1 - l1_ratio) * b * scale**2
    bound = alpha * l1_ratio * scale
    excess = np.where(b == 0, np.abs(pull) - bound, np.abs(pull - bound * np.sign(b)))
    assert (excess <= 1e-10 * np.abs(X).max(0) * (np.abs(y).max() + np.abs(centred * b).max())).all()
    assert not intercept or abs(np.average(resid, 0, w)) < 1e-9 * (1 + np.abs(X * b).max())


KINDS = ["plain", "correlated", "ill", "units", "repeats", "signs"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "p"), [(40, 8), (7, 12), (90, 45), (20, 400)])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5, 0.01])
def test_paths_are_optimal(rng, kind, n, p, l1_ratio):
    X = np.array([design(rng, kind, n, p) for _ in range(2)])
    y, w = X[..., :3].sum(-1) + X.std() * rng.normal(size=(2, n)), rng.uniform(0.5, 2, n)
    path = mf.lasso(X, y, l1_ratio=l1_ratio, weights=w, choose="bic").path
    assert not path.coef[:, 0, 1:].any()
    assert path.coef[:, 1, 1:].any(axis=-1).all()
    close(path.alphas / path.alphas[:, :1], np.tile(np.geomspace(1, 1e-3, 100), (2, 1)))
    for a in range(0, 100, 9):
        assert_optimal(X[1], y[1], path.coef[1, a], path.alphas[1, a], l1_ratio, w)
    for alpha in (path.alphas[0, -1] * 1e-3, 0.0):
        for intercept in (True, False):
            fit = mf.lasso(X, y, alpha, l1_ratio=l1_ratio, intercept=intercept, standardize=True)
            spread = np.where(X[0].std(0) > 0, X[0].std(0), 1)
            assert_optimal(X[0], y[0], fit.coef[0], alpha, l1_ratio, None, intercept, spread)


@pytest.mark.parametrize("kind", ["plain", "correlated", "ill"])
def test_the_coefficients_have_seven_digits(rng, kind):
    X, y = design(rng, kind, 50, 10), rng.normal(size=50)
    knots = mf.lars(X, y)
    middles = (knots.alphas[1:] + knots.alphas[:-1]) / 2
    for fit in (mf.lasso(X, y, middles), mf.lasso(X[None], y, middles)[0]):
        for got, want in zip(fit.path.coef, (knots.coef[1:] + knots.coef[:-1]) / 2, strict=True):
            close(got, want, 0, 1e-7 * np.abs(want).max())


@pytest.mark.parametrize("seed", range(12))
def test_a_wide_net_at_a_tiny_penalty(seed):
    rng = np.random.default_rng(seed)
    X = design(rng, KINDS[seed % 6], 8 + seed, 150)
    y, alpha = X[:, :3].sum(1) + rng.normal(size=len(X)), 10.0 ** -(5 + seed // 3)
    assert_optimal(X, y, mf.lasso(X, y, alpha, l1_ratio=0.9).coef, alpha, 0.9)


@pytest.mark.parametrize("p", [5, 60])
def test_no_lasso_part_is_ridge(rng, p):
    X, y = rng.normal(size=(3, 20, p)), rng.normal(size=(3, 20))
    close(mf.lasso(X, y, 1e-3, l1_ratio=0).coef, mf.ridge(X, y, 20e-3).coef, 1e-7)


@pytest.mark.parametrize(("n", "p"), [(43, 5), (203, 3), (18, 45), (4200, 2)])
@pytest.mark.parametrize("intercept", [True, False])
def test_cross_validation_equals_refits(rng, n, p, intercept):
    X, y, w = rng.normal(2, 1, (3, n, p)), rng.normal(size=(3, n)), rng.uniform(0.5, 2, n)
    y[1, [2, 11]], w[5] = np.nan, 0
    alphas = [0.02, 0.5, 0.1]
    used = np.flatnonzero(~np.isnan(y[1]) & (w > 0))
    errors = np.zeros(3)
    for fold in np.array_split(used, 4):
        rest = np.setdiff1d(used, fold)
        for a, alpha in enumerate(alphas):
            model = ElasticNet(alpha, l1_ratio=0.8, fit_intercept=intercept, tol=1e-13, max_iter=10**6)
            errors[a] += w[fold] @ (y[1, fold] - model.fit(X[1, rest], y[1, rest], w[rest]).predict(X[1, fold])) ** 2
    options = {"l1_ratio": 0.8, "folds": 4, "weights": w, "intercept": intercept}
    for fit in (mf.lasso(X, y, alphas, **options)[1], mf.lasso(X[1], y[1], alphas, **options)):
        close(fit.path.score, errors / w[used].sum(), 1e-7)
        assert fit.alpha == alphas[errors.argmin()]
        assert fit.df == np.count_nonzero(fit.coef)


@pytest.mark.parametrize("choose", ["aic", "bic"])
def test_criteria_meet_those_of_least_squares(rng, choose):
    X, y, w = rng.normal(size=(30, 4)), rng.normal(size=30), rng.uniform(size=30)
    ends = [getattr(mf.ols(part, y, weights=w), choose) for part in (X, X[:, :0])]
    close(mf.lasso(X, y, [0, 100], choose=choose, weights=w).path.score, ends)


@pytest.mark.parametrize("seed", range(6))
def test_lars_equals_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 10)) @ rng.normal(size=(10, 10))
    y = rng.normal(size=30)
    alphas, _, slopes = lars_path(X - X.mean(0), y - y.mean(), method="lasso")
    knots = mf.lars(X, y)
    close(knots.alphas, alphas, 1e-6)
    close(knots.coef[:, 1:], slopes.T, 1e-6, 1e-8)
    assert len(knots.tidy()) == knots.coef.size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "p"), [(40, 8), (8, 12), (20, 400)])
def test_lars_is_optimal_at_and_between_its_knots(rng, kind, n, p):
    X, y = design(rng, kind, n, p), rng.integers(0, 3, n).astype(float)
    knots = mf.lars(X, y)
    assert (np.diff(knots.alphas) < 0).all()
    assert knots.alphas[-1] == 0
    for at in range(len(knots.alphas)):
        assert_optimal(X, y, knots.coef[at], knots.alphas[at])
        assert_optimal(X, y, knots.coef[at : at + 2].mean(0), knots.alphas[at : at + 2].mean())


@pytest.mark.parametrize("q", [0.2, 0.7, 1.05, 1.5, 3, 8])
@pytest.mark.parametrize("kind", ["plain", "correlated", "repeats"])
@pytest.mark.parametrize(("n", "p"), [(40, 8), (10, 45)])
def test_bridge_is_a_minimum(rng, q, kind, n, p):
    X = design(rng, kind, n, p)
    y = X[:, :3].sum(1) + rng.normal(size=n)
    fit = mf.bridge(X, y, 2.0, q)
    b, centred = fit.coef[1:], X - X.mean(0)
    nonzero = np.abs(b) > 1e-30
    assert nonzero.any()
    close(2 * centred.T[nonzero] @ fit.resid, (2 * q * np.abs(b) ** q)[nonzero] / b[nonzero], 1e-5, 1e-5)
    trials = b + 1e-4 * rng.normal(size=(200, p)) * (rng.uniform(size=(200, p)) < 0.3)
    values = ((y - y.mean() - trials @ centred.T) ** 2).sum(1) + 2 * (np.abs(trials) ** q).sum(1)
    assert values.min() >= (fit.rss + 2 * (np.abs(b) ** q).sum()) * (1 - 1e-12)


@pytest.mark.parametrize("p", [4, 45])
def test_bridge_meets_the_lasso_and_ridge(rng, p):
    X, y, alphas = rng.normal(size=(3, 20, p)), rng.normal(size=(3, 20)), np.array([1.0, 8])
    close(mf.bridge(X, y, alphas, 1).path.score, mf.lasso(X, y, alphas / 40).path.score)
    bridge, ridge = mf.bridge(X, y, 3, 2, standardize=True), mf.ridge(X, y, 3, standardize=True)
    close(bridge.coef, ridge.coef, 1e-7)
    close(bridge.df, ridge.df, 1e-7)
