"""Windows are built in two forms and solved in two ways. All must agree with a fit of the window's own rows."""

from fractions import Fraction

import numpy as np
import pytest

import manyfit as mf
from truth import close, ols, same_bits


def refit(X, y, size, w=None):
    """Each whole window as one fit of a stack."""
    rows = np.arange(len(y) - size + 1)[:, None] + np.arange(size)
    return ols(X[rows], y[rows], weights=None if w is None else w[rows])


def hostile(rng, kind, n=900):
    X, y, w = rng.normal(size=(n, 3)), rng.normal(size=n), None
    match kind:
        case "huge means":
            X, y = X + np.array([1e9, -1e6, 0]), y + 1e10
        case "large":
            X, y = X * 1e150, y * 1e150
        case "small":
            X, y = X * 1e-150, y * 1e-150
        case "near the moderate bounds":
            X, y = X * [1e29, 1e-28, 1], y * 1e-27
        case "some extreme rows":
            X[300, 0], y[500], X[700, 2] = 1e-200, 1e35, np.inf
        case "exact":
            X = np.round(X * 64)
            y = X @ [1, 2, 3] + 4
        case "aliased":
            X[:, 2] = X[:, 0] - X[:, 1]
        case "nearly aliased":
            X[:, 2] = X[:, 0] + np.geomspace(1, 1e-5, n) * X[:, 2]
        case "nearly exact":
            y = X @ [1, 2, 3] + np.geomspace(1, 1e-6, n) * y
        case "dummies":
            X[:, 1], X[:, 2] = np.arange(n) % 450 < 30, np.arange(n) > 500
        case "wild weights":
            w = 10.0 ** rng.uniform(-3, 3, n) * (rng.random(n) > 0.2) * np.where(np.arange(n) < 600, 1, 1e-40)
            w[580:620] = 0
        case "growing weights":
            X[:, 0], w = X[:, 0] * 1.05 ** -np.arange(n), 1.07 ** np.arange(n)
    return X, y, w


KINDS = ["huge means", "large", "small", "near the moderate bounds", "some extreme rows", "exact", "aliased"]
KINDS += ["nearly aliased", "nearly exact", "dummies", "wild weights", "growing weights"]


@pytest.mark.parametrize(
    ("kind", "size"),
    [(kind, size) for kind in KINDS for size in (25, 330, 610) if size < 512 or kind != "exact"],  # refined up to 512
)
def test_hostile_windows_match_their_own_fits(rng, kind, size):
    X, y, w = hostile(rng, kind)
    window = mf.Window(size, min_obs=1)
    fit, truth = ols(X, y, weights=w, window=window)[size - 1 :], refit(X, y, size, w)
    for name in ("status", "rank", "nobs"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(truth, name))
    np.testing.assert_allclose(fit.se, truth.se, rtol=1e-8)
    np.testing.assert_array_equal(np.isnan(fit.coef), np.isnan(truth.coef))
    assert not (np.abs(fit.coef - truth.coef) > 1e-8 * truth.se + 1e-11 * np.abs(truth.coef)).any()


@pytest.mark.parametrize("kind", KINDS)
def test_only_has_the_bits_of_the_whole_fit(rng, kind):
    X, y, w = hostile(rng, kind)
    names = ("coef", "se", "p", "sigma", "r2", "f_p")
    whole = ols(X, y, weights=w, window=40, threads=1)
    for wanted in (names, names[:1]):
        part = ols(X, y, weights=w, window=40, only=wanted, threads=2)
        for name in (*wanted, "nobs", "status"):
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name))


def test_windows_keep_their_digits(rng):
    x = 100 + rng.normal(size=1200).cumsum()
    y = 3 * x + rng.normal(size=1200)
    for size in (252, 700):
        slopes = mf.ols(x, y, window=size).coef[:, 1]
        for end in (700, 950, 1200):
            a, b = ([Fraction(value) for value in column[end - size : end]] for column in (x, y))
            mean = sum(a) / size
            exact = sum((u - mean) * v for u, v in zip(a, b, strict=True)) / sum((u - mean) ** 2 for u in a)
            assert abs(slopes[end - 1] / exact - 1) < 1e-14


@pytest.mark.parametrize("p", range(16))
@pytest.mark.parametrize("halflife", [None, 25])
def test_every_width_agrees_with_the_scaled_form(rng, p, halflife):
    """Powers of two change no digit, and take the rows out of the quick form's range."""
    X, y, unit = rng.normal(size=(420, p)), rng.normal(size=420), 2.0**200
    for size in (60, None):
        window = mf.Window(size, min_obs=30, halflife=halflife)
        quick, scaled = ols(X, y, window=window), ols(X, y * unit, window=window)
        close([quick.coef, quick.se], [scaled.coef / unit, scaled.se / unit])
        close(quick.vcov(), scaled.vcov() / unit**2)
        np.testing.assert_array_equal(quick.status, scaled.status)


@pytest.mark.parametrize(
    "window",
    [30, 400, 600, mf.Window(), mf.Window(90, halflife=9), mf.Window(300, halflife=1), mf.Window(halflife=9)],
    ids=str,
)
def test_a_series_does_not_depend_on_its_neighbours(rng, window):
    keys = np.repeat(np.arange(9), rng.integers(500, 1100, 9))
    X, y = rng.normal(size=(len(keys), 2)), rng.normal(size=len(keys))
    X[keys == 1] *= 1e100
    X[keys == 3, 1], y[np.flatnonzero(keys == 4)[::300]] = 1, 1e40
    fit = ols(X, y, by=keys, window=window)
    for key in range(6):
        rows = np.flatnonzero(keys == key)
        same_bits(fit[rows], ols(X[rows], y[rows], window=window))


def test_an_old_extreme_row_still_counts(rng):
    x, y = rng.normal(size=(2, 60))
    y[22] = np.inf
    times = np.arange(60) + 5000 * (np.arange(60) > 25)
    fit = ols(x, y, window=mf.Window(5015, on=times, halflife=3))
    assert (fit.status[22:37] & mf.Status.NONFINITE).all()


@pytest.mark.parametrize("kind", [int, float])
@pytest.mark.parametrize("series", [1, 3])
def test_bounds_of_long_series_with_ties(rng, kind, series):
    n = 30_000
    steps = rng.choice([0, 1, 7], n)
    steps[3000:17_000] = 0
    keys, times = rng.integers(0, series, n), steps.cumsum().astype(kind)
    nobs = ols(np.empty((n, 0)), rng.normal(size=n), by=keys, window=mf.Window(50, on=times)).nobs
    for key in range(series):
        own = times[keys == key]
        np.testing.assert_array_equal(
            nobs[keys == key], np.searchsorted(own, own, "right") - np.searchsorted(own, own - 50, "right")
        )
    times[20_000] = -1
    with pytest.raises(ValueError, match="but row 20000"):
        mf.ols(times, times, by=keys, window=mf.Window(50, on=times))


@pytest.mark.parametrize("p", [2, 15])
@pytest.mark.parametrize("halflife", [2, 10])
@pytest.mark.parametrize("is_endless", [False, True])
def test_a_dummy_of_long_ago_still_absorbs_its_row(rng, p, halflife, is_endless):
    """However little that row weighs, it alone decides the dummy's coefficient."""
    n, event = 780 * halflife, 40
    X, y = rng.normal(size=(n, p)), rng.normal(size=n)
    X[:, 0] = np.arange(n) == event
    fit = ols(X, y, window=mf.Window(None if is_endless else n, halflife=halflife, min_obs=20))[event:]
    assert not fit.status.any()
    close(fit.coef[:, 0] + fit.coef[:, 1:] @ X[event], np.full(n - event, y[event]), atol=1e-7)
    row = np.r_[1, 0, X[event, 1:]]
    variance = fit.sigma**2 + fit.vcov() @ row @ row
    close(fit.se[200 * halflife :, 1], np.sqrt(variance[200 * halflife :]), rtol=1e-7)
    close(fit.f_test("x0").f, fit.t[:, 1] ** 2, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_dummy_is_dropped_before_its_weight_underflows(rng, unit, intercept):
    X, y, window = rng.normal(size=(7000, 2)), rng.normal(size=7000), mf.Window(halflife=3, min_obs=20)
    X[:, 0] = unit * (np.arange(7000) == 40)
    fit = ols(X, y, window=window, intercept=intercept)[700:]
    rest = ols(X[41:, 1], y[41:], window=window, intercept=intercept)[659:]
    others = [0, 2] if intercept else [1]
    kept = fit.status == 0
    assert kept[:1000].all()
    assert (fit.status[2400:] == mf.Status.RANK_DEFICIENT).all()
    close([fit.coef[:, others], fit.se[:, others]], [rest.coef, rest.se])
    row = np.r_[1, X[40]][[0, 2] if intercept else [2]]
    close(unit * fit.coef[kept, -2], (y[40] - rest.coef @ row)[kept], atol=1e-7)
    close(unit * fit.se[kept, -2], np.sqrt(rest.sigma**2 + rest.vcov() @ row @ row)[kept], rtol=1e-7)
