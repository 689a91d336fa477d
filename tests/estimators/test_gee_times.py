"""Estimating equations with times, against dense formulas."""

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close, design_of, quiet

FIXED = 0.2 + 0.8 * 0.5 ** abs(np.subtract.outer(range(5), range(5)))


@pytest.fixture
def full(rng):
    g, t = np.indices((60, 5)).reshape(2, -1)
    errors = rng.normal(size=(60, 5)) @ np.linalg.cholesky(FIXED).T
    x = rng.normal(size=300)
    return pd.DataFrame({"g": g, "t": t, "x": x, "y": x + errors.ravel()})


@pytest.fixture
def data(full, rng):
    return full.sample(frac=0.75, random_state=rng)


def gee(data, correlation, **options):
    return mf.gee("y ~ x", data, cluster="g", correlation=correlation, **{"time": "t"} | options)


def products_of(fit, data):
    """Of the scaled residuals of each pair of rows in a cluster, with the earlier time and the later."""
    g, t, e = data.g.to_numpy(), data.t.to_numpy(), fit.resid / fit.sigma
    first, second = np.nonzero(np.equal.outer(g, g) & np.less.outer(t, t))
    return e[first] * e[second], t[first], t[second]


@pytest.mark.parametrize("correlation", ["exchangeable", "ar1", "unstructured", FIXED], ids=str)
@pytest.mark.parametrize("cov", ["sandwich", "pooled", "classical"])
def test_missed_visits_leave_gaps(data, correlation, cov):
    fit, X, t = gee(data, correlation, cov=cov), design_of(data[["x"]]), data.t.to_numpy()
    same = np.equal.outer(data.g.to_numpy(), data.g.to_numpy())
    solved = np.linalg.solve(same * fit.working_corr[np.ix_(t, t)], X)
    bread = np.linalg.inv(X.T @ solved)
    close(fit.coef, bread @ solved.T @ data.y, 1e-8)
    outer = np.outer(fit.resid, fit.resid)
    if cov == "pooled":
        pattern = data.groupby("g").t.transform(lambda own: (2**own).sum()).to_numpy()
        cell = (pattern[:, None] * 25 + t[:, None] * 5 + t)[same]
        outer[same] = pd.Series(outer[same]).groupby(cell).transform("mean")
    expected = fit.sigma**2 * bread if cov == "classical" else bread @ solved.T @ (same * outer) @ solved @ bread
    close(fit.vcov(), expected, 1e-8)
    close(fit.se**2, expected.diagonal(), 1e-8)


def test_an_unstructured_entry_is_the_mean_of_its_pairs(data):
    data = data[(data.t != 4 * (data.g % 2))]  # no cluster has both the first time and the last
    fit = gee(data, "unstructured")
    products, early, late = products_of(fit, data)
    means = pd.Series(products).groupby([early, late]).mean()
    close([fit.working_corr[at] for at in means.index], means.to_numpy(), 1e-7)
    assert np.isnan(fit.working_corr[0, 4])


@pytest.mark.parametrize("times", [(0, 1, 2, 3, 4), (0, 2, 5, 7, 10), (3, 400, 770, 1201, 1600)])
@pytest.mark.parametrize("sign", [1, -1])
def test_ar1_is_the_best_fit_at_every_lag(data, times, sign):
    data = data.assign(y=(data.y - data.x) * sign**data.t, t=np.take(times, data.t))
    fit = gee(data, "ar1")
    assert fit.times.tolist() == list(times)
    products, early, late = products_of(fit, data)
    grid = np.exp(-1 / np.geomspace(0.01, 1e5, 3000))
    least = ((products - np.r_[grid, -grid][:, None] ** (late - early)) ** 2).sum(axis=1).min()
    found = fit.working_corr[np.searchsorted(times, early), np.searchsorted(times, late)]
    assert ((products - found) ** 2).sum() <= least + 1e-7


@pytest.mark.parametrize("correlation", ["ar1", "unstructured", FIXED], ids=str)
def test_even_times_in_any_order_are_the_places(full, correlation):
    plain = gee(full, correlation, time=None)
    moved = gee(full.assign(t=8 + 2 * full.t)[::-1], correlation)
    close([moved.coef, moved.se], [plain.coef, plain.se], 1e-8)
    close(moved.working_corr, plain.working_corr, 1e-8)
    assert ("at a lag of 2" in moved.summary()) == (str(correlation) == "ar1")


def test_a_fixed_correlation_keeps_the_place_of_a_visit_that_all_missed(data):
    kept = [0, 1, 3, 4]
    close(gee(data[data.t != 2], FIXED).working_corr, FIXED[np.ix_(kept, kept)])
    with pytest.raises(ValueError, match="4 distinct times, or for each whole number from 0 to 4"):
        gee(data[data.t != 2], FIXED[:3, :3])


def test_a_missing_value_is_a_missed_visit(full, tmp_path):
    gone = full.index % 7 == 3
    expected = gee(full[~gone], "ar1")
    close(gee(full.assign(t=full.t.mask(gone)), "ar1").se, expected.se)
    batch = mf.gee(full.x, np.c_[full.y, full.y.mask(gone)], cluster=full.g, time=full.t, correlation="ar1")
    batch.save(tmp_path / "fit.npz")
    loaded = mf.load(tmp_path / "fit.npz")[1]
    close([loaded.se, loaded.working_corr[0, :2]], [expected.se, expected.working_corr[0, :2]])


@pytest.mark.portable
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t / 2, {}, "whole numbers.*0.5"),
        (lambda t: t.where(t < 4, np.inf), {}, "whole numbers.*inf"),
        (lambda t: t // 2, {}, "rows 0 and 1 are in one cluster and have the same time"),
        (lambda t: t.where(t < 4), {"missing": "raise"}, "time has missing values"),
        (lambda t: t.where(t < 4, 10**9), {}, "coarser unit"),
        (lambda t: t, {"time": np.arange(7)}, r"shape \(300,\)"),
    ],
)
def test_wrong_times(full, change, options, message):
    with pytest.raises(ValueError, match=message):
        gee(full.assign(t=change(full.t)), "ar1", **options)


def test_a_joint_test_of_more_than_the_clusters_can_tell_is_nan(full):
    with quiet():
        fit = mf.gee("y ~ C(t)", full[full.g < 3], cluster="g")
    assert np.isnan([fit.anova().f[0], fit.f_test("C(t)").p]).all()
    assert np.isfinite(fit.p).all()
