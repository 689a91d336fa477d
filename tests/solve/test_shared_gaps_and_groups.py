"""Many responses that are empty, masked or grouped, against fits of their own."""

import pickle

import numpy as np
import pytest

import manyfit as mf
from truth import close, direct_fit, exact_fit, ols, quiet, same_bits

COUNT = 430  # more than a strip of columns, and no whole number of packets


def under_a_mask(rng, n, dtype):
    """Responses, and where they are missing: wholly, in runs from either end, and here and there."""
    Y = (rng.normal(size=(n, COUNT)) * 20).astype(dtype)
    gaps = np.zeros(Y.shape, bool)
    gaps[:, 30:90] = gaps[:, rng.random(COUNT) < 0.3] = True
    gaps[:64, 100:130:7] = gaps[:70, 101:130:7] = gaps[-40:, 140:150] = True
    gaps[:, 410:] |= rng.random((n, COUNT - 410)) < 0.05
    gaps[:, 200:204] = True
    gaps[[0, 63, 64, n - 1], np.arange(200, 204)] = False
    return Y, gaps


def matches(fit, truth, rtol=1e-9):
    for name in ("status", "nobs", "rank", "aliased"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(truth, name), err_msg=name)
    for name in ("coef", "se", "r2", "loglik"):
        close(getattr(fit, name), getattr(truth, name), rtol=rtol)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1", "i2"])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_way_to_mark_gaps_gives_the_same_fits(rng, dtype, weighted):
    n = 200
    X, w = rng.normal(size=(n, 3)), np.r_[rng.random(n - 1), 0] if weighted else None
    Y, gaps = under_a_mask(rng, n, dtype)
    with_nan = np.where(gaps, np.nan, Y).astype(dtype if dtype[0] == "f" else float)
    fit = ols(X, with_nan, weights=w)
    matches(fit, ols(np.broadcast_to(X, (COUNT, n, 3)), with_nan.T, weights=w))
    for j in np.flatnonzero(fit.nobs > 10)[::9]:
        close(fit.se[j], direct_fit(X, with_nan[:, j], w).se)
    same_bits(fit, ols(X, np.asfortranarray(with_nan), weights=w, threads=1))
    if dtype[0] == "f":
        Y[gaps] = rng.choice([np.inf, 1e20, np.nan], gaps.sum())
    for values in (Y, np.asfortranarray(Y)):
        for mask in (gaps, np.asfortranarray(gaps)):
            same_bits(fit, ols(X, np.ma.array(values, mask=mask), weights=w))
    same_bits(fit, ols(X, with_nan.reshape(n, 10, 1, -1), weights=w)[np.ones((10, 1, COUNT // 10), bool)])


def test_empty_responses_share_one_design_and_are_counted(rng):
    X, Y = rng.normal(size=(150, 2)), rng.normal(size=(150, COUNT))
    empty = rng.random(COUNT) < 0.3
    Y[:, empty] = np.nan
    with pytest.warns(mf.FitWarning, match=f"{empty.sum()} TOO_FEW_ROWS"):
        fit = mf.ols(X, Y)
    assert len(fit._estimate.triangles.design) == 2
    np.testing.assert_array_equal(fit.status, empty * mf.Status.TOO_FEW_ROWS)
    np.testing.assert_array_equal(fit.nobs, ~empty * 150)
    assert np.isnan(fit.coef[empty]).all()
    same_bits(fit[~empty], mf.ols(X, Y[:, ~empty]))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("value", [np.inf, -np.inf, 0.0, -1.5])
def test_one_value_among_gaps_is_not_overlooked(rng, dtype, order, value):
    n = 130
    X, Y = rng.normal(size=n), np.full((n, 3 * n), np.nan, dtype, order)
    Y[np.arange(n), 3 * np.arange(n)] = value
    Y[:, -1] = value
    matches(ols(X, Y), ols(np.broadcast_to(X[:, None], (3 * n, n, 1)), Y.T))


def grouped_data(rng, arrangement):
    """Groups of every kind: long, short, too short, with a constant, and with an infinity or a gap in the design."""
    keys = np.repeat(np.arange(9), [150, 40, 40, 12, 4, 3, 1, 30, 30])
    X, Y = rng.normal(1e3, 1, (len(keys), 2)), rng.normal(size=(len(keys), COUNT))
    X[keys == 2, 1], X[-1, 0], X[-35, 1] = 7, np.inf, np.nan
    Y[:, 20:40], Y[keys == 1, 40:50], Y[:, 50], Y[:, 51] = np.nan, np.nan, 2.5, Y[:, 51] + 1e9
    Y[:, 52], Y[:, 53], Y[3, 54] = Y[:, 52] * 1e150, Y[:, 53] * 1e-150, np.inf
    Y[:, 55] = np.nan_to_num(X[:, 0], posinf=0) + 1e-4 * Y[:, 55]
    Y[:, 400:][rng.random((len(keys), COUNT - 400)) < 0.1] = np.nan
    order = rng.permutation(len(keys)) if arrangement == "shuffled" else np.arange(len(keys))
    return X[order], Y[order], keys[order]


@pytest.mark.parametrize("arrangement", ["sorted", "shuffled"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"cov": "HC1"}], ids=str)
def test_groups_match_fits_of_their_own(rng, arrangement, weighted, options):
    X, Y, keys = grouped_data(rng, arrangement)
    w = np.where(rng.random(len(X)) < 0.05, 0, rng.random(len(X))) if weighted else None
    fit = ols(X, Y, by=keys, weights=w, **options)
    assert fit._estimate.triangles.design_of is not None
    for group in range(9):
        rows = keys == group
        stack = np.broadcast_to(X[rows], (COUNT, rows.sum(), 2))
        truth = ols(stack, Y[rows].T, weights=w[rows] if weighted else None, **options)
        varies = np.arange(COUNT) != 50
        matches(fit[group][varies], truth[varies], rtol=1e-6)
        close(fit.coef[group, 50], truth.coef[50])
    rows = keys == 0
    close(
        fit.coef[0, 405],
        direct_fit(X[rows], Y[rows, 405], w[rows] if weighted else None, "intercept" not in options).coef,
        1e-7,
    )
    same_bits(fit, ols(X, np.asfortranarray(Y), by=keys, weights=w, threads=1, **options))
    same_bits(fit, ols(X, np.ma.array(np.where(np.isnan(Y), 9, Y), mask=np.isnan(Y)), by=keys, weights=w, **options))
    columns = rng.permutation(COUNT)[:70]
    same_bits(fit[:, columns], ols(X, Y[:, columns], by=keys, weights=w, **options))


def test_many_groups_store_one_design_each(rng):
    """So many that their designs are not all held at once."""
    groups, size = 4000, 16
    x, Y = rng.normal(size=(groups, size)), rng.normal(size=(groups, size, 64))
    fit = mf.ols(x.ravel(), Y.reshape(-1, 64), by=np.repeat(np.arange(groups), size), threads=3)
    assert len(fit._estimate.triangles.design) <= groups + 1
    centred = x - x.mean(axis=1, keepdims=True)
    close(fit.coef[..., 1], np.einsum("gn,gnq->gq", centred, Y) / (centred**2).sum(axis=1)[:, None])


def test_what_follows_a_grouped_fit_reads_each_group_s_design(rng, tmp_path):
    keys = np.arange(120) % 3
    X, Y = rng.normal(size=(120, 3)) * (1 + keys[:, None]), rng.normal(size=(120, 70))
    Y[:, 5], Y[7, 6] = np.nan, np.nan
    fit, few = ols(X, Y, by=keys), ols(X, Y[:, :8], by=keys)
    assert few._estimate.triangles.design_of is None
    fit.save(tmp_path / "fit.npz")
    for copy in (fit, mf.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit))):
        close(copy.vcov()[:, :8], few.vcov())
        close(copy[2, :8].contrast([0, 1, -1, 0]).se, few[2].contrast([0, 1, -1, 0]).se)
    close(fit.resid[:, :8], few.resid)
    close(fit.influence().cooks[:, :8], few.influence().cooks)
    with quiet():
        for estimator in (mf.ridge, mf.lasso):
            close(estimator(X, Y, 0.1, by=keys).coef[:, :8], estimator(X, Y[:, :8], 0.1, by=keys).coef, rtol=1e-6)
        for cov in ("HC3", mf.HAC(2), mf.Cluster(np.arange(120) // 12)):
            close(mf.ols(X, Y, by=keys, cov=cov).se[:, :8], mf.ols(X, Y[:, :8], by=keys, cov=cov).se)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("share", [0.1, 0.7, 0.9, 0.97])
def test_gaps_that_neighbours_have_in_common(rng, weighted, share):
    n = 200
    X, Y, w = rng.normal(size=(n, 3)), rng.normal(size=(n, COUNT)), np.r_[0, rng.random(n - 1)] if weighted else None
    Y[:, ::11] += 1e3 * X[:, :1]
    for columns in (slice(20, 150), slice(150, 200), slice(240, 330), slice(300, 350), slice(400, None, 2)):
        Y[rng.random(n) < share, columns] = np.nan
    Y[:, rng.random(COUNT) < 0.2] = np.nan
    fit = ols(X, Y, weights=w)
    matches(fit, ols(np.broadcast_to(X, (COUNT, n, 3)), Y.T, weights=w), rtol=1e-7)
    assert share > 0.9 or len(fit._estimate.triangles.design) < COUNT / 3
    order = rng.permutation(COUNT)
    same_bits(fit[order], ols(X, Y[:, order], weights=w))


@pytest.mark.parametrize("outlier", [1, 1e2, 1e8])
def test_a_few_rows_that_are_left_keep_their_digits(rng, outlier):
    """However much of the design, or of the weight, lies in the gaps."""
    n = 120
    X, Y, w = np.c_[np.arange(n), rng.normal(size=n)], rng.normal(size=(n, 12)), np.ones(n)
    X[0, 1], w[1], Y[:2] = outlier, outlier, np.nan
    Y[:, :8][rng.random((n, 8)) < np.linspace(0.5, 0.92, 8)] = np.nan
    Y[np.arange(n)[:, None] < np.r_[[0] * 8, 65, 80, 100, 110]] = np.nan
    fit = ols(X, Y, weights=w, method="qr")
    for j, y in enumerate(Y.T):
        truth = exact_fit(X[~np.isnan(y)], y[~np.isnan(y)])
        close(fit.se[j], truth.se, rtol=1e-13, atol=0)
        close(fit.coef[j] / truth.se, truth.coef / truth.se, rtol=0, atol=1e-12)


def test_only_some_members_of_grouped_and_empty_responses(rng):
    X, Y, keys = grouped_data(rng, "shuffled")
    X[:, 1] += 100 * X[:, 0]  # so that the fits are refined
    fit, few = ols(X, Y, by=keys), ols(X, Y, by=keys, only=("coef", "se"))
    for name in ("coef", "se", "nobs", "status"):
        np.testing.assert_array_equal(getattr(few, name), getattr(fit, name))
