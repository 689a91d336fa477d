"""Each route of the second pass for robust covariances, against dense algebra."""

import numpy as np
import pytest

import manyfit as mf
from truth import design_of, ols

KINDS = ["HC0", "HC1", "HC2", "HC3", "HAC", "HAC 0", "HAC 70", "runs", "interleaved", "two ways"]


def covariance(kind, n):
    rows = np.arange(n)
    if kind.startswith("HAC"):
        return mf.HAC(int(kind[4:]) if kind[4:] else None)
    ways = {"runs": [rows // 3], "interleaved": [rows % 17], "two ways": [rows // 9, rows % 7]}
    return mf.Cluster(*ways[kind]) if kind in ways else kind


def cluster_term(scores, *ways):
    codes = np.unique(np.column_stack(ways), axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(codes, column) for column in scores.T])
    return sums.T @ sums * len(sums) / (len(sums) - 1)


def dense_vcov(X, y, cov, weights=None, rows=None, intercept=True):
    """Of the fit to those `rows`."""
    A, w = design_of(X, intercept), np.ones(len(y)) if weights is None else weights
    used = ~np.isnan(y + A.sum(axis=1)) & (w > 0) & (True if rows is None else rows)
    if isinstance(cov, mf.Cluster):
        ways = [way for way in (cov.labels, cov.labels2) if way is not None]
        used &= ~np.isnan(sum(ways))
    Q, R = np.linalg.qr(A[used] * np.sqrt(w[used, None]))
    b = y[used] * np.sqrt(w[used])
    (n, k), scores = Q.shape, Q * (b - Q @ (Q.T @ b))[:, None]
    if isinstance(cov, mf.Cluster):
        ways = [way[used] for way in ways]
        meat = sum(cluster_term(scores, way) for way in ways) - (cluster_term(scores, *ways) if len(ways) > 1 else 0)
        meat *= (n - 1) / (n - k)
    elif isinstance(cov, mf.HAC):
        lags = int(4 * (n / 100) ** (2 / 9)) if cov.lags is None else cov.lags
        meat = scores.T @ scores
        for lag in range(1, min(lags, n - 1) + 1):
            product = scores[lag:].T @ scores[:-lag]
            meat += (1 - lag / (lags + 1)) * (product + product.T)
    else:
        scores /= (1 - (Q**2).sum(axis=1, keepdims=True)) ** {"HC2": 0.5, "HC3": 1}.get(cov, 0)
        meat = scores.T @ scores * (n / (n - k) if cov == "HC1" else 1)
    root = np.linalg.inv(R)
    return root @ meat @ root.T


def check(fit, truth, tolerance=1e-9):
    size = np.sqrt(np.abs(truth.diagonal()))
    defined = truth.diagonal() > 0
    np.testing.assert_allclose(fit.se, np.where(defined, size, np.nan), rtol=tolerance)
    assert (np.abs(fit.vcov() - truth) <= tolerance * np.outer(size, size))[np.ix_(defined, defined)].all()


def same_bits(first, second):
    np.testing.assert_array_equal(first.se, second.se)
    np.testing.assert_array_equal(first.status, second.status)


def responses(rng, n, count):
    """Complete ones, among which are some with gaps, a run of missing ones, and one missing alone."""
    Y = rng.normal(size=(n, count)) * rng.uniform(0.5, 2, (n, 1))
    Y[rng.integers(0, n, 9), 5] = Y[: n // 3, 6] = Y[-2:, count - 1] = np.nan
    Y[:, 17] = Y[:, 64:140] = np.nan
    return Y


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("p", "intercept"), [(1, True), (3, True), (3, False), (9, True), (14, True), (40, True)])
def test_responses_on_one_design(rng, kind, p, intercept):
    n = 150
    X, Y, w, cov = rng.normal(1, 1, (n, p)), responses(rng, n, 277), rng.random(n), covariance(kind, n)
    X[40, 0], w[::31] = np.nan, 0
    Y[31, 2] = np.inf  # at weight 0
    fit = ols(X, Y, weights=w, cov=cov, intercept=intercept)
    for j in (0, 2, 4, 5, 6, 16, 63, 140, 200, 275, 276):
        check(fit[j], dense_vcov(X, Y[:, j], cov, w, intercept=intercept))
    assert np.isnan(fit.se[[17, 64, 139]]).all()
    assert fit.status[17] == fit.status[100] == mf.Status.TOO_FEW_ROWS


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "p"), [(75, 3), (75, 13), (4200, 2)])
def test_bits_depend_on_nothing_but_the_response(rng, kind, n, p):
    X, Y, cov = rng.normal(size=(n, p)), responses(rng, n, 203).astype(np.float32), covariance(kind, n)
    fit = ols(X, Y, cov=cov, threads=1)
    for other in (Y, Y.astype(float), np.asfortranarray(Y), np.repeat(Y, 2, axis=1)[:, ::2]):
        same_bits(ols(X, other, cov=cov, threads=3), fit)
    same_bits(ols(X, np.ma.masked_equal(np.nan_to_num(Y, nan=9), 9), cov=cov), fit)
    for chosen in ([0], [5], [202, 3, 17], rng.permutation(203)):
        same_bits(ols(X, Y[:, chosen], cov=cov), fit[chosen])
    for cube in (Y.reshape(n, 7, 29), Y.reshape(n, 7, 29)[:, ::-1].copy()[:, ::-1]):
        np.testing.assert_array_equal(ols(X, cube, cov=cov).se.reshape(203, -1), fit.se)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [2, 150])
@pytest.mark.parametrize("interleaved", [False, True])
def test_groups(rng, kind, count, interleaved):
    by = np.repeat(np.arange(7), [60, 99, 100, 101, 280, 4300, 64])
    by, n = rng.permutation(by) if interleaved else by, len(by)
    X, Y, cov = rng.normal(size=(n, 2)), rng.normal(size=(n, count)), covariance(kind, n)
    Y[rng.random(n) < 0.1, 1] = np.nan
    fit = ols(X, Y, by=by, cov=cov)
    for group in range(7):
        for j in {0, 1, count - 1}:
            check(fit[group, j], dense_vcov(X, Y[:, j], cov, rows=by == group))
    options = {"by": by, "cov": cov, "method": "cholesky"}  # whose triangles never share a design
    same_bits(ols(X, Y[:, :2], **options), ols(X, Y, **options)[:, :2])
    alone = ols(X, Y[:, 1], by=by, cov=cov)
    for group in range(7):
        check(alone[group], dense_vcov(X, Y[:, 1], cov, rows=by == group))
    same_bits(ols(X, np.where(by % 2, Y[:, 1], np.nan), by=by, cov=cov)[1::2], alone[1::2])


@pytest.mark.parametrize("kind", KINDS)
def test_a_stack_with_gaps(rng, kind):
    X, y, cov = rng.normal(size=(21, 110, 3)), rng.normal(size=(21, 110)), covariance(kind, 110)
    y[rng.random(y.shape) < np.linspace(-0.5, 0.7, 21)[:, None]] = np.nan
    fit = ols(X, y, cov=cov)
    for i in range(21):
        check(fit[i], dense_vcov(X[i], y[i], cov))
    order = rng.permutation(21)
    same_bits(ols(X[order], y[order], cov=cov), fit[order])


def panel_labels(rng, name, n):
    rows = np.arange(n)
    firm, day, shuffle = rows // 500, rows % 500, rng.permutation(n)
    return {
        "by firm": (firm, day),
        "by date": (day, firm),
        "shuffled": (firm[shuffle], day[shuffle]),
        "months": (firm, day // 21),
        "shuffled months": (firm[shuffle], day[shuffle] // 21),
        "sparse": (rng.integers(0, 9000, n), rng.integers(0, 3000, n)),
        "sparse and distinct": (shuffle // 2, shuffle % 2 + 2 * (shuffle // 2 % 900)),
        "one repeat": (firm[shuffle], np.where(rows == 7, 499, day)[shuffle]),
        "missing": (np.where(rng.random(n) < 0.01, np.nan, firm), np.where(rows < 70_000, np.nan, day // 3)),
        "huge runs": (rows * 3 // n,),
        "pairs": (rows // 2,),
        "shuffled pairs": (shuffle // 2,),
        "each alone": (rows,),
    }[name]


@pytest.mark.parametrize("p", [2, 8])
@pytest.mark.parametrize(
    "name",
    [
        *("by firm", "by date", "shuffled", "months", "shuffled months", "sparse", "sparse and distinct"),
        *("one repeat", "missing", "huge runs", "pairs", "shuffled pairs", "each alone"),
    ],
)
def test_clusters_of_a_tall_fit(rng, name, p):
    n = 160_000 if p == 2 else 90_000
    X, y, cov = rng.normal(size=(n, p)), rng.normal(size=n), mf.Cluster(*panel_labels(rng, name, n))
    y[::97] = y[n // 4 - 9 : n // 2 + 9] = np.nan  # whole pieces and clusters
    fit = ols(X, y, cov=cov, threads=1)
    check(fit, dense_vcov(X, y, cov))
    same_bits(ols(X, y, cov=cov, threads=3), fit)


@pytest.mark.parametrize("lags", [None, 0, 1, 300])
@pytest.mark.parametrize("left", [0, 1, 299, 300, 301])
def test_lags_reach_across_the_pieces_of_a_tall_fit(rng, lags, left):
    n = 160_000
    X, y = rng.normal(size=(n, 2)), rng.normal(size=n)
    y[2000 : n // 4 - 2000] = y[n // 4 + left : n // 2] = y[n // 2 + 2000 : n - 2000] = np.nan
    fit = ols(X, y, cov=mf.HAC(lags), threads=1)
    check(fit, dense_vcov(X, y, mf.HAC(lags)))
    same_bits(ols(X, y, cov=mf.HAC(lags), threads=3), fit)


@pytest.mark.parametrize("layout", ["one", "stack", "responses"])
def test_moving_sums_forget_huge_scores(rng, layout):
    """The first errors are 1e7 times the others, and belong to another coefficient."""
    n = 3000
    X = np.c_[np.arange(n) < 50, np.arange(n) >= 50].astype(float)
    y = rng.normal(size=n) * np.where(X[:, 0], 1e7, 1)
    y[:50] -= y[:50].mean()
    args = {"one": (X, y), "stack": (np.stack([X] * 3), y), "responses": (X, np.tile(y[:, None], 64))}[layout]
    fit = ols(*args, cov=mf.HAC(9), intercept=False)
    truth = [dense_vcov(X[rows, j], y[rows], mf.HAC(9), intercept=False) for j, rows in enumerate(X.T > 0)]
    np.testing.assert_allclose(fit.se.reshape(-1, 2)[0], np.sqrt(np.ravel(truth)), rtol=1e-6)


@pytest.mark.parametrize("kind", ["HC3", "HAC", "two ways"])
def test_hostile_responses_spoil_no_other(rng, kind):
    n = 63
    x, z = rng.integers(0, 99, (2, n)).astype(float)
    Y, cov = rng.integers(0, 99, (n, 70)).astype(float), covariance(kind, n)
    plain = ols(np.c_[x, z], Y, cov=cov)
    scales = np.resize([1, 1e150, 1e-150], 70)
    Y *= scales
    Y[:, 3] += 1e12
    Y[:, 6], Y[8, 9] = 5, np.inf
    fit = ols(np.c_[x + 1e11, 2 * x, z * 1e-150], Y, cov=cov)
    others = np.setdiff1d(np.arange(70), [6, 9])
    found = fit.se[others][:, [1, 3]] / scales[others, None] * [1, 1e-150]
    np.testing.assert_allclose(found, plain.se[others, 1:], rtol=1e-8)
    assert np.isnan(fit.se[:, 2]).all()
    assert (fit.se[6, [0, 1, 3]] == 0).all()
    assert fit.status[9] & mf.Status.NONFINITE


def test_a_leverage_of_one_flags_the_responses_that_have_that_row(rng):
    X, Y = np.c_[rng.normal(size=30), np.arange(30) == 4], rng.normal(size=(30, 70))
    Y[4, 9] = Y[:, 20] = np.nan
    expected = np.full(70, mf.Status.UNIT_LEVERAGE)
    expected[[9, 20]] = mf.Status.RANK_DEFICIENT, mf.Status.TOO_FEW_ROWS
    assert ols(X, Y, cov="HC3").status.tolist() == expected.tolist()


@pytest.mark.parametrize("kind", ["HC3", "HAC", "interleaved"])
def test_constraints_read_the_responses_again(rng, kind):
    X, Y, cov = rng.normal(size=(50, 3)), rng.normal(size=(50, 70)), covariance(kind, 50)
    fit = mf.ols(X, Y, cov=cov)
    np.testing.assert_allclose(fit.constrain([[0, 0, 0, 1]]).se[:, :3], mf.ols(X[:, :2], Y, cov=cov).se, rtol=1e-10)
    Y[7, 33] += 1
    with pytest.raises(ValueError, match="have changed"):
        fit.constrain([[0, 0, 0, 1]])
