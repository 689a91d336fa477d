"""Every window against a fit of its own rows."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import manyfit as mf
from truth import close, design_of, ols, quiet, same_bits


def memberships(keys, times, size, halflife=None):
    """(windows, rows): each row's decay factor in each window, 0 outside it."""
    age = times[:, None] - times
    inside = (keys[:, None] == keys) & (age >= 0) & (age < (size or np.inf))
    return np.where(inside, 0.5 ** (np.abs(age) / (halflife or np.inf)), 0)


def series(rng, n, groups, timed):
    keys = rng.integers(0, groups, n)
    X, y, w = rng.normal(5, 1, (n, 2)), rng.normal(size=n), rng.uniform(0.5, 2, n) * (rng.random(n) > 0.03)
    y[rng.random(n) < 0.05], X[40:48, 1], X[n // 2, 0] = np.nan, 2, np.nan
    ranks = (keys[:, None] == keys).cumsum(axis=1).diagonal()
    times = np.cumsum(rng.choice([0, 1, 2, 90], n, p=[0.3, 0.5, 0.195, 0.005])) if timed else ranks
    return X, y, w, keys, times


@pytest.mark.parametrize("size", [1, 4, 33, 576, 578, 900, None])
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("groups", [1, 2])
def test_windows_match_direct_fits(rng, groups, timed, size):
    X, y, w, keys, times = series(rng, 1500, groups, timed)
    min_obs = min(size or 9, 2)
    window = mf.Window(size, on=times if timed else None, min_obs=min_obs)
    fit = ols(X, y, weights=w, by=keys if groups > 1 else None, window=window)
    truth = ols(X[None], np.tile(y, (1500, 1)), weights=memberships(keys, times, size) * w)
    enough = truth.nobs >= min_obs
    np.testing.assert_array_equal(fit.nobs, truth.nobs)
    np.testing.assert_array_equal(fit.status, np.where(enough, truth.status, mf.Status.TOO_FEW_ROWS))
    for name in ("coef", "se", "loglik", "r2"):
        close(getattr(fit, name)[enough], getattr(truth, name)[enough], rtol=1e-8)
        assert np.isnan(getattr(fit, name)[~enough]).all()
    close(fit.resid, np.where(enough, truth.resid.diagonal(), np.nan), atol=1e-8)

    earlier = (keys[:, None] == keys) & (times < times[:, None])
    last = np.where(earlier, np.arange(1500), -1).max(axis=1)
    forecast = np.where((last >= 0) & enough[last], truth.predict(X)[last, np.arange(1500)], np.nan)
    close(fit.forecast, forecast, rtol=1e-7)
    close([fit[900:].forecast, fit[900:].resid], [fit.forecast[900:], fit.resid[900:]])


@pytest.mark.parametrize("options", [{"method": "svd"}, {"intercept": False}, {"method": "cholesky"}], ids=str)
@pytest.mark.parametrize("p", [0, 9, 45])
def test_widths_and_options(rng, p, options):
    X, y = rng.normal(size=(200, p)), rng.normal(size=200)
    fit = mf.ols(X, y, window=mf.Window(110, min_obs=70), **options)
    for i in (69, 111, 199):
        truth = mf.ols(X[max(0, i - 109) : i + 1], y[max(0, i - 109) : i + 1], **options)
        close([fit.coef[i], fit.se[i], fit[i].vif()], [truth.coef, truth.se, truth.vif()])


@pytest.mark.parametrize("size", [30, 400, None])
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"method": "svd"}], ids=str)
def test_decay_follows_its_definition(rng, options, timed, size):
    X, y, w, keys, times = series(rng, 1400, 2, timed)
    window = mf.Window(size, on=times if timed else None, min_obs=8, halflife=60)
    fit, robust, known = (
        ols(X, y, weights=w, by=keys, window=window, cov=cov, **options)
        for cov in ("classical", "HC0", mf.KnownSigma(2))
    )
    used = (w > 0) & ~np.isnan(y + X[:, 0])
    A, decay, fixed = (
        design_of(X, options.get("intercept", True))[used],
        memberships(keys, times, size, 60)[:, used],
        fit.constrain("x1 = 0"),
    )
    for i in np.flatnonzero(fit.status == 0)[::97]:
        for result, columns in ((fixed, A[:, :-1]), (fit, A)):
            d, k = decay[i], columns.shape[1]
            bread, meat = np.linalg.inv(columns.T * (w[used] * d) @ columns), columns.T * (w[used] * d**2) @ columns
            coef = bread @ columns.T @ (w[used] * d * y[used])
            resid = y[used] - columns @ coef
            variance = (w[used] * d) @ resid**2 / (d.sum() - np.trace(bread @ meat))
            close([result.coef[i, :k], result.se[i, :k] ** 2], [coef, variance * (bread @ meat @ bread).diagonal()])
            close([result.sigma[i] ** 2, result.f_test("x0").df_den[i]], [variance, d.sum() ** 2 / (d @ d) - k])
        close(fit[i].vcov(), variance * bread @ meat @ bread)
        close(known.se[i] ** 2, 4 * (bread @ meat @ bread).diagonal())
        close(robust[i].vcov(), bread @ (A.T * (w[used] * d * resid) ** 2 @ A) @ bread)
    assert np.isnan(fit.aic).all()


def test_decayed_tests_hold_their_level(rng):
    X, Y = rng.normal(size=(80, 2)), rng.normal(size=(80, 20_000))
    fit = mf.ols(X, Y, window=mf.Window(min_obs=79, halflife=8))[-1]
    rates = np.array([*(fit.p < 0.05).mean(axis=0), (fit.f_p < 0.05).mean()])
    assert ((rates > 0.03) & (rates < 0.055)).all()  # the degrees of freedom are approximate, on the safe side
    as_precision = mf.ols(X, Y, weights=0.5 ** (np.arange(80)[::-1] / 8))
    assert (as_precision.f_p < 0.05).mean() > 0.3


@pytest.mark.parametrize("cov", ["HC3", mf.HAC(2), "cluster"])
def test_robust_errors_and_responses(rng, cov):
    X, Y, keys, labels = rng.normal(size=(120, 2)), rng.normal(size=(3, 120)), np.arange(120) % 2, np.arange(120) // 6
    fit = mf.ols(X, Y, axis=1, by=keys, window=25, cov=mf.Cluster(labels) if cov == "cluster" else cov)
    rows = np.s_[51:100:2]
    truth = mf.ols(X[rows], Y[2, rows], cov=mf.Cluster(labels[rows]) if cov == "cluster" else cov)
    assert (fit.shape, fit.resid.shape) == ((120, 3), (3, 120))
    close([fit.se[99, 2], fit[99, 2].constrain("x0").se], [truth.se, truth.constrain("x0").se])
    close([fit.resid[2, 99], fit.forecast[2, 101]], [truth.resid[-1], truth.predict(X[101])[0]])
    close(fit.group(1).coef, fit.coef[1::2])
    assert fit.glance().iloc[299, :3].tolist() == [1, 99, 2]


@pytest.mark.parametrize("size", [20, 350])
@pytest.mark.parametrize("spike", [1e17, 1e300, np.inf])
def test_a_spike_leaves_no_trace(rng, size, spike):
    X, y = rng.normal(size=(1500, 2)), rng.normal(size=1500)
    clean = mf.ols(X, y, window=size)
    X[500, 0] = y[503] = spike
    fit = ols(X, y, window=size)
    outside = np.r_[:500, 503 + size : 1500]
    same_bits(fit[outside], clean[outside])
    assert ((fit.status[500 : 503 + size] & mf.Status.NONFINITE > 0) == (spike == np.inf)).all()


def test_a_faded_spike_leaves_no_trace(rng):
    x, y = rng.normal(size=(2, 900))
    clean = mf.ols(x, y, window=mf.Window(halflife=3))
    x[0] = y[0] = 1e17
    close(ols(x, y, window=mf.Window(halflife=3)).coef[600:], clean.coef[600:])


@pytest.mark.parametrize("size", [None, 3000])
@pytest.mark.parametrize("halflife", [0.7, 1, 3])
def test_rows_whose_weights_underflow_leave_no_trace(rng, halflife, size):
    X, y = rng.normal(size=(9000, 2)), rng.normal(size=9000)
    fit, recent = (mf.ols(X, y, window=mf.Window(own, halflife=halflife, min_obs=9))[8:] for own in (size, 250))
    assert not fit.status.any()
    close([fit.coef, fit.se], [recent.coef, recent.se])


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("cov", ["classical", "HC0"])
def test_through_a_long_gap_a_fit_stands_or_is_flagged(rng, method, cov):
    """All the weights shrink alike, which changes no test."""
    X, y = rng.normal(size=(7000, 3)), rng.normal(size=7000)
    y[100:6900] = np.nan
    if method == "auto":
        X[:, 1] = 0  # an aliased column too
    whole = ols(X, y, window=mf.Window(halflife=3), method=method, cov=cov)
    assert (whole.status[6920:] == whole.status[99]).all()
    gap = whole[99:6900]
    with quiet():
        constrained = gap.constrain("x0 = 0")
    for fit in (gap, constrained):
        standing, determined = fit.status == fit.status[0], fit.rank == fit.rank[0]
        assert standing[:1500].all()
        close(fit.coef[determined] - fit.coef[0], 0 * fit.coef[determined])
        tests = [fit.p[:, -1], fit.f_test("x2, Intercept").p]
        for p in [*tests, fit.f_p, fit.anova().p[:, -1]] if fit is gap else tests:
            close(p[standing] - p[0], np.zeros(standing.sum()), atol=1e-9)
            assert np.isnan(p[~standing]).all()


@pytest.mark.parametrize("cov", ["classical", "HC0"])
@pytest.mark.parametrize(("unit", "weight"), [(1e-200, 1), (1e-290, 1), (1, 1e-200), (1, 1e-300), (1e200, 1e100)])
def test_extreme_units_do_not_hide_an_underflow_in_a_gap(rng, cov, unit, weight):
    X, y = unit * rng.normal(size=(1500, 2)), unit * rng.normal(size=1500)
    y[100:] = np.nan
    fit = ols(X, y, weights=np.full(1500, weight), window=mf.Window(halflife=2), cov=cov)[99:]
    standing = fit.status == 0
    assert standing[:20].all()
    close(fit.se[standing] / fit.se[0], np.ones((standing.sum(), 3)))


@pytest.mark.parametrize("size", [50, 400, None])
def test_no_bit_depends_on_later_rows_or_on_threads(rng, size):
    X, y = rng.normal(size=(30_000, 2)), rng.normal(size=30_000)
    fit = mf.ols(X, y, window=size or mf.Window(), threads=3)
    for n in (777, 20_001):
        same_bits(fit[:n], mf.ols(X[:n], y[:n], window=size or mf.Window(), threads=1))


def test_units_offsets_and_refinement(rng):
    x, y = np.arange(600.0), rng.normal(size=600)
    for size in (30, 400):
        close(
            mf.ols((x + 1e11) * 2.0**-600, y * 1e100, window=size).t[:, 1], mf.ols(x, y, window=size).t[:, 1], atol=1e-9
        )
    close(mf.ols(x[:, None] ** [1, 2, 3], 1 + x**3, window=12).coef[11:], np.tile([1.0, 0, 0, 1], (589, 1)), atol=1e-9)


@pytest.mark.parametrize(
    "size", ["2d", "1d24h", "47.5h", "2880min", datetime.timedelta(2), pd.Timedelta("2D"), np.timedelta64(2, "D")]
)
def test_durations(size):
    days = np.datetime64("2024-02-27") + np.array([0, 1, 1, 3, 4, 9])
    data = {"y": [1.0, 3, 2, 5, 4, 8], "t": days}
    frames = [data, pl.DataFrame(data), pd.DataFrame(data).assign(t=lambda d: d.t.dt.tz_localize("Asia/Tokyo"))]
    for frame, on in [*((frame, "t") for frame in frames), (data, days.astype("M8[ns]")), (data, days.tolist())]:
        assert ols("y ~ 1", frame, window=mf.Window(size, on=on)).nobs.tolist() == [1, 3, 3, 1, 2, 1]


def test_only_warm_up_goes_without_a_warning(rng):
    x, y = rng.normal(size=(2, 40))
    for window in (10, mf.Window(), mf.Window(10, min_obs=1), mf.Window(9.5, on=np.arange(40.0))):
        mf.ols(x, y, window=window, by=np.arange(40) // 20)
    y[20] = np.nan
    with pytest.warns(mf.FitWarning, match="^10 of 40 fits are flagged: 10 TOO_FEW_ROWS"):
        mf.ols(x, y, window=10)
    assert mf.ols(x[:0], y[:0], window=3).forecast.shape == (0,)


def test_changed_data_is_noticed(rng):
    x, y = rng.normal(size=(2, 40))
    fit = mf.ols(x, y, window=5)
    y[[3, 4]] = y[[4, 3]]
    with pytest.raises(ValueError, match="changed"):
        _ = fit.forecast


x = np.arange(6.0)
dates = x.astype("M8[D]")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mf.ols(x, x, window=0), "size must be a positive"),
        (lambda: mf.ols(x, x, window=2.5), "size must be an integer"),
        (lambda: mf.ols(x, x, window="3d"), "needs the times"),
        (lambda: mf.Window("1mo", on=dates), "no fixed length"),
        (lambda: mf.Window(halflife=np.nan), "halflife must be a positive"),
        (lambda: mf.Window(3, min_obs=4), "min_obs must be at most"),
        (lambda: mf.ols(x, x, window=mf.Window(3, on=dates)), "must be a duration"),
        (lambda: mf.ols(x, x, window=mf.Window("3d", on=x)), "must be a number"),
        (lambda: mf.ols(x, x, window=mf.Window(3, on=[0, 5, 1, 4, 0, 9]), by=x % 2), "within each group, but row 3"),
        (lambda: mf.ols(x, x, window=mf.Window(3, on=[0, 1, np.nan, 3, 4, 5])), "no finite time in row 2"),
        (lambda: mf.ols(x, x, window=mf.Window(3, on=list("abcdef"))), "dates or numbers"),
        (lambda: mf.ols(np.ones((2, 6, 1)), x, window=3), "window cannot be used with a stack"),
        (lambda: mf.ols(x, x, window=3).influence(), "does not apply to windows"),
        (lambda: mf.ols(x, x, window=3, by=0 * x).predict(x, by=0 * x), "does not apply to windows"),
        (lambda: mf.ols(x, x).forecast, "needs a fit with window"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
