"""Ridge and principal components, against the normal equations, refits and exact arithmetic."""

import numpy as np
import pytest

import manyfit as mf
from truth import close, design_of, exact_fit, quiet

ALPHAS = [3.0, 0.01, 100.0]


def direct_ridge(X, y, w, matrix, intercept):
    """The coefficients, and the trace of the hat matrix."""
    A = design_of(X, intercept)
    full = np.pad(matrix, (int(intercept), 0))
    inverse = np.linalg.inv(A.T * w @ A + full)
    return inverse @ (A.T * w) @ y, np.trace(inverse @ (A.T * w) @ A)


def spread_of(X, w):
    return np.sqrt(np.average((X - np.average(X, 0, w)) ** 2, 0, w))


def differences(p):
    matrix = np.diff(np.eye(p), 2, axis=0)
    return matrix.T @ matrix


@pytest.mark.parametrize(("n", "p"), [(30, 4), (6, 9), (12, 60), (70, 52)])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("kind", ["plain", "standardize", "penalty"])
def test_ridge_and_its_scores_equal_refits(rng, n, p, intercept, kind):
    X, y, w = rng.normal(1, rng.uniform(0.5, 3, p), (2, n, p)), rng.normal(size=(2, n)), rng.uniform(0.5, 2, n)
    options = {"plain": {}, "standardize": {"standardize": True}, "penalty": {"penalty": differences(p)}}[kind]
    options |= {"weights": w, "intercept": intercept}
    matrix = {"plain": np.eye(p), "standardize": np.diag(spread_of(X[1], w) ** 2), "penalty": differences(p)}[kind]
    fits = [direct_ridge(X[1], y[1], w, alpha * matrix, intercept) for alpha in ALPHAS]
    A = design_of(X[1], intercept)
    loo = [
        np.average(
            [
                (y[1, i] - A[i] @ direct_ridge(X[1], y[1], w * (np.arange(n) != i), a * matrix, intercept)[0]) ** 2
                for i in range(n)
            ],
            weights=w,
        )
        for a in ALPHAS
    ]
    rss = np.array([w @ (y[1] - A @ coef) ** 2 for coef, _ in fits])
    best = np.argmin(loo)
    for fit in (mf.ridge(X, y, ALPHAS, **options)[1], mf.ridge(X[1], y[1], ALPHAS, **options)):
        close(fit.path.alphas, ALPHAS)
        close(fit.path.coef, [coef for coef, _ in fits], 1e-6, 1e-7)
        close(fit.path.score, loo, 1e-6)
        close([fit.alpha, fit.df, fit.rss], [ALPHAS[best], fits[best][1], rss[best]], 1e-6)
        close(fit.fitted, A @ fit.coef)
    gcv = rss / w.sum() / (1 - np.array([df for _, df in fits]) / n) ** 2
    close(mf.ridge(X, y, ALPHAS, choose="gcv", **options).path.score[1], gcv, 1e-4)


@pytest.mark.parametrize("p", [12, 80])
@pytest.mark.parametrize("choose", ["loo", "gcv"])
def test_a_vanishing_penalty_gives_the_least_norm(rng, p, choose):
    X, y = rng.normal(size=(8, p)), rng.normal(size=8)

    def least_norm(X, y):
        slopes = np.linalg.pinv(X - X.mean(0), 1e-10) @ (y - y.mean())
        return np.r_[y.mean() - X.mean(0) @ slopes, slopes]

    with quiet():
        path = mf.ridge(X, y, [0, 1e-30, 1e-13, 1e-8], choose=choose).path
    close(path.coef, np.tile(least_norm(X, y), (4, 1)), 1e-6)
    errors = [y[i] - np.r_[1, X[i]] @ least_norm(np.delete(X, i, 0), np.delete(y, i)) for i in range(8)]
    close(path.score, np.full(4, np.mean(np.square(errors)) if choose == "loo" else path.score[3]), 1e-6)


def test_a_row_alone_in_its_column(rng):
    X, y = np.c_[rng.normal(size=20), np.eye(20)[3]], rng.normal(size=20)
    errors = [y[i] - mf.ridge(np.delete(X, i, 0), np.delete(y, i), 1e-15).predict(X[i])[0] for i in range(20)]
    close(mf.ridge(X, y, [1e-15]).path.score, [np.mean(np.square(errors))])


def test_columns_of_very_different_sizes_and_large_means(rng):
    X = rng.normal(size=(40, 4)) * [1e-4, 1e6, 1, 1e3] + [0, 0, 1e7, 0]
    y = rng.normal(size=40)
    rows = np.r_[design_of(X), 2.0**-14 * np.eye(5)[1:]]
    close(mf.ridge(X, y, 2.0**-28).coef, exact_fit(rows, np.r_[y, np.zeros(4)], intercept=False).coef, 1e-9, 0)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    "estimator", [lambda *a, **k: mf.ridge(*a, ALPHAS, **k), lambda *a, **k: mf.pcr(*a, [1, 4, 2], **k)]
)
def test_responses_that_share_a_design(rng, estimator, intercept):
    X, y, w = rng.normal(size=(31, 6)), np.ma.array(rng.normal(5, 1, (31, 21))), rng.uniform(size=31)
    X[4, 2], w[7], y[9, 3], y[10, 5], y[2, 8] = np.nan, 0, np.nan, np.ma.masked, np.inf
    with pytest.warns(mf.FitWarning, match="1 NONFINITE"):
        fit = estimator(X, y, weights=w, intercept=intercept)
    for r in (0, 3, 5, 20):
        one = estimator(X, y[:, r], weights=w, intercept=intercept)
        close(fit.path.coef[r], one.path.coef)
        close(fit.path.score[r], one.path.score)
        close([fit.nobs[r], fit.df[r], fit.rss[r]], [one.nobs, one.df, one.rss])
        close(fit.resid[:, r], one.resid)
    assert np.isnan(fit.coef[8]).all()


@pytest.mark.parametrize(("n", "p"), [(30, 5), (15, 50)])
@pytest.mark.parametrize("standardize", [False, True])
def test_pcr_is_least_squares_on_the_scores(rng, n, p, standardize):
    X, y = rng.normal(3, rng.uniform(0.5, 3, p), (3, n, p)), rng.normal(size=(3, n))
    fit = mf.pcr(X, y, [3, 0, 1], standardize=standardize)[2]
    scale = X[2].std(0) if standardize else np.ones(p)
    U, s, Vt = np.linalg.svd((X[2] - X[2].mean(0)) / scale, full_matrices=False)
    close(fit.explained_variance_ratio, s[:3] ** 2 / (s**2).sum())
    close(fit.loadings, Vt[:3] * np.sign(Vt[range(3), np.abs(Vt[:3]).argmax(1)])[:, None])
    for at, m in enumerate(fit.path.components):
        on_scores = mf.ols(U[:, :m] * s[:m], y[2])
        close(fit.path.coef[at, 1:], on_scores.coef[1:] @ Vt[:m] / scale)
        close(fit.path.score[at], on_scores.influence().press / n)
    assert fit.components == fit.path.components[fit.path.score.argmin()] == fit.df - 1


def test_more_components_than_the_rank_are_flagged(rng):
    x, y = rng.normal(size=(2, 10))
    with pytest.warns(mf.FitWarning, match="RANK_DEFICIENT"):
        fit = mf.pcr(np.c_[x, 2 * x], y, 2)
    close(fit.fitted, mf.ols(x, y).fitted)


@pytest.mark.parametrize("intercept", [True, False])
def test_bayes_is_the_closed_form(rng, intercept):
    X, y, w, k = rng.normal(size=(9, 4, 5)), rng.normal(size=(9, 4)), rng.uniform(size=4), 5 + intercept
    root, mean = rng.normal(size=(k, k)), rng.normal(size=k)
    fit = mf.bayes(X, y, mean, root @ root.T, 0.7, weights=w, intercept=intercept)[8]
    A, precision = design_of(X[8], intercept), np.linalg.inv(root @ root.T)
    cov = np.linalg.inv(precision + A.T * w @ A / 0.49)
    close(fit.vcov(), cov, 1e-7)
    close(fit.coef, cov @ (precision @ mean + A.T * w @ y[8] / 0.49), 1e-7)
    close(fit.conf_int()[:, 1], fit.coef + 1.959963984540054 * np.sqrt(cov.diagonal()), 1e-7)
    close(fit.predict(X[0]), design_of(X[0], intercept) @ fit.coef)


def test_a_vague_prior_gives_least_squares(rng):
    X, y = rng.normal(2000, 1, (30, 2)), rng.normal(size=30)
    fit, plain = mf.bayes(X, y, 0, 1e30, 2), mf.ols(X, y, cov=mf.KnownSigma(2))
    close([fit.coef, fit.se], [plain.coef, plain.se])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("n", [20, 70])
def test_a_path_kept_as_factors(rng, tmp_path, n, intercept):
    X, Y, alphas = rng.normal(3, 2, (n, 50)), rng.normal(5, 9, (n, 53)), [3, 0.1, 400]
    X[4, 0], Y[0, 7] = np.nan, np.inf
    options = {"intercept": intercept, "weights": rng.uniform(1, 2, n), "penalty": np.arange(50.0)}
    with quiet():
        fit = mf.ridge(X, Y, alphas, **options)
    assert fit._path_coef is None
    fit.save(tmp_path / "fit.npz")
    alone = mf.ridge(X, Y[:, 52], alphas, **options)
    for path in (fit[52].path, mf.load(tmp_path / "fit.npz")[52].path):
        close(path.coef, alone.path.coef, 1e-7, 1e-9)
        close(path.score, alone.path.score, 1e-7)
    close(fit.coef[52], alone.coef, 1e-7, 1e-9)
    close(fit.path.coef[52], alone.path.coef, 1e-7, 1e-9)
    assert np.isnan(fit.path.coef[7]).all()
    for gaps in (np.where(Y > 25, np.nan, Y), np.ma.masked_greater(Y, 25)):
        response = np.flatnonzero((Y[:, 8:] > 25).any(axis=0))[0] + 8
        with quiet():
            found, own = (mf.ridge(X, y, alphas, **options) for y in (gaps, gaps[:, response]))
        close(found.path.coef[response], own.path.coef, 1e-7, 1e-9)
