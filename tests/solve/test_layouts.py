"""Every layout and route against the same fits made one at a time."""

import numpy as np
import pytest

import manyfit as mf
from truth import METHODS, agrees, close, direct_fit, ols, same_bits

# Either side of each change of route: blocks, a lane for each fit to all lanes for one, pieces, and matrix products.
SHAPES = [
    (5, 0),
    (7, 1),
    (33, 3),
    (65, 6),
    (70, 7),
    (130, 8),
    (90, 17),
    (99, 38),
    (99, 39),
    (4097, 2),
    (420, 195),
]


def spoiled(rng, shape, share=0.05):
    return np.where(rng.random(shape) < share, np.nan, rng.normal(size=shape))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "p"), SHAPES)
def test_stacks(rng, n, p, method):
    fits = 11 if p < 100 else 2
    X, y = rng.normal(3, 1, (fits, n, p)), spoiled(rng, (fits, n), 0.05 if n > 10 else 0)
    weights = rng.random((fits, n)) * (rng.random((fits, n)) > (0.1 if n > 10 else 0))
    for w, intercept in [(None, True), (weights, True), (weights, p == 0)]:
        fit = mf.ols(X, y, weights=w, intercept=intercept, method=method)
        for i in (0, fits - 1):
            truth = direct_fit(X[i], y[i], None if w is None else w[i], intercept)
            agrees(fit[i], truth)
            close(fit.resid[i], truth.resid)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "p"), [(3, 1), (100, 4), (200_001, 2), (20_000, 30), (13_000, 200), (900, 420)])
def test_one_fit(rng, n, p, method):
    X, y, w = rng.normal(size=(n, p)), rng.normal(size=n), rng.random(n)
    X[:, 0] += np.linspace(0, 50, n)  # the shift has to follow a trend
    agrees(mf.ols(X, y, weights=w, method=method), direct_fit(X, y, w))


def test_leading_axes_broadcast(rng):
    X, y = rng.normal(size=(3, 1, 5, 12, 2)), rng.normal(size=(4, 1, 12))
    fit = mf.ols(X, y, weights=np.arange(1, 13))
    assert fit.shape == (3, 4, 5)
    assert fit.resid.shape == (3, 4, 5, 12)
    for i, j, m in np.ndindex(3, 4, 5):
        agrees(fit[i, j, m], direct_fit(X[i, 0, m], y[j, 0], np.arange(1, 13)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_responses(rng, axis, method):
    X, Y, W = spoiled(rng, (40, 2), 0.02), spoiled(rng, (40, 3, 9)), rng.random((40, 3, 9))
    fit = mf.ols(X, np.moveaxis(Y, 0, axis), weights=np.moveaxis(W, 0, axis), axis=axis, method=method)
    assert fit.shape == (3, 9)
    for i, j in np.ndindex(3, 9):
        truth = direct_fit(X, Y[:, i, j], W[:, i, j])
        agrees(fit[i, j], truth)
        close(np.moveaxis(fit.fitted, axis, 0)[:, i, j], truth.fitted)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", ["sorted", "runs", "shuffled"])
@pytest.mark.parametrize("p", [1, 3, 9])
def test_ragged_groups(rng, order, p, method):
    sizes = np.r_[rng.integers(20, 150, 25), 5000, 30_000]
    keys = np.repeat(np.arange(27) if order == "sorted" else rng.permutation(27), sizes)
    keys = rng.permutation(keys) if order == "shuffled" else keys
    X, y, w = rng.normal(size=(len(keys), p)), spoiled(rng, len(keys)), rng.random(len(keys))
    fit = mf.ols(X, y, by=keys, weights=w, method=method)
    assert fit.keys["group"].tolist() == list(range(27))
    for g in range(27):
        truth = direct_fit(X[keys == g], y[keys == g], w[keys == g])
        agrees(fit[g], truth)
        close(fit.resid[keys == g], truth.resid)


def test_groups_of_responses(rng):
    keys, X, Y = rng.integers(0, 5, 200), rng.normal(size=(200, 2)), spoiled(rng, (200, 3))
    fit = mf.ols(X, Y, by=keys)
    assert fit.shape == (5, 3)
    for g, j in np.ndindex(5, 3):
        truth = direct_fit(X[keys == g], Y[keys == g, j])
        agrees(fit[g, j], truth)
        close(fit.resid[keys == g, j], truth.resid)
    close(fit[2].resid, fit.resid[keys == 2])
    close(fit[:, 1].resid, fit.resid[:, 1])
    close(fit[[3, 1]].resid, fit.resid[(keys == 1) | (keys == 3)])
    assert fit[[3, 1], :2].keys["group"].tolist() == [3, 1]
    with pytest.raises(ValueError, match="same responses"):
        _ = fit[[0, 1], [0, 1]].resid


@pytest.mark.parametrize("method", METHODS)
def test_bits_do_not_depend_on_threads(rng, method):
    keys = rng.permutation(np.repeat(np.arange(3000), np.r_[rng.integers(1, 60, 2998), 9000, 150_000]))
    X, y = rng.normal(size=(len(keys), 3)), spoiled(rng, len(keys))
    wide = rng.normal(size=(700, 450))
    for args, by in [((X, y), keys), ((X, y), None), ((wide, y[:700]), None)]:
        one, many = (ols(*args, by=by, method=method, threads=count) for count in (1, 5))
        same_bits(one, many)
        np.testing.assert_array_equal(one.resid, many.resid)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("p", [4, 7, 13])
def test_bits_do_not_depend_on_other_fits(rng, method, weighted, p):
    X, y = rng.normal(size=(64, 150, p)), rng.normal(size=(64, 150))
    w = rng.random((64, 150)) ** 8 if weighted else None
    X[8, :, 1], X[16, :, 1] = X[8, :, 0], X[16, :, 0] + 1e-7 * X[16, :, 1]
    before = ols(X, y, weights=w, method=method)
    X[1::8, 3], X[2::8, :, 2], X[3::8], y[4::8, 0], y[5::8] = np.nan, 1, X[3::8] * 1e200, np.inf, np.nan
    X[6::8, :, 3] = X[6::8, :, 2] + 1e-9 * X[6::8, :, 3]
    same_bits(before[::8], ols(X, y, weights=w, method=method)[::8])


def test_bits_do_not_depend_on_the_size_of_a_stack(rng):
    X, y = rng.normal(size=(9, 40, 3)), rng.normal(size=(9, 40))
    same_bits(mf.ols(X[4:5], y[4:5]), mf.ols(X, y)[4:5])
    same_bits(mf.ols(X[:1], y), mf.ols(X[:1].repeat(9, axis=0), y))


def test_bits_do_not_depend_on_the_lengths_of_other_groups(rng):
    keys = np.repeat(np.arange(40), rng.integers(5, 200, 40))
    X, y = rng.normal(size=(len(keys), 3)), rng.normal(size=len(keys))
    kept = keys % 5 == 0
    same_bits(mf.ols(X, y, by=keys)[::5], mf.ols(X[kept], y[kept], by=keys[kept]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("X", "y", "by", "shape"),
    [
        ((0, 5, 2), (0, 5), None, (0,)),
        ((3, 0, 2), (3, 0), None, (3,)),
        ((0, 2), (0,), None, ()),
        ((5, 2), (5, 0), None, (0,)),
        ((0, 2), (0,), [], (0,)),
        ((0, 2), (0, 3), [], (0, 3)),
    ],
)
def test_empty_batches(X, y, by, shape, method):
    fit = ols(np.ones(X), np.ones(y), by=by, method=method)
    assert fit.shape == shape
    for name in ("coef", "p", "estimable"):
        assert getattr(fit, name).shape == (*shape, 3)
    assert np.shape(fit.f_p) == np.shape(fit.aic) == shape
    assert fit.conf_int().shape == (*shape, 3, 2)
    assert fit.resid.shape == y
    assert fit.predict(np.ones((4, 2))).shape == (*shape, 4)


@pytest.mark.parametrize("method", METHODS)
def test_no_coefficients(method):
    fit = mf.ols(np.empty((3, 0)), [1, 2, 2], intercept=False, method=method)
    assert fit.coef.shape == (0,)
    close([fit.rss, fit.r2, fit.df_resid], [9, 0, 3])
    close(fit.resid, [1, 2, 2])
