"""AR(1) errors: the optimum and Satterthwaite's degrees of freedom against dense algebra, and the level of the test."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import manyfit as mf
from ar1_truth import DenseAr1, series
from matrix.cases import saved_and_loaded
from truth import close, design_of, quiet

RESPONSES = 16  # enough for the route that shares the design
STEPS = [[1], [1], [1, 2, 5], [2, 4], [2, 3, 7], [28, 30, 31], [1, 50, 90]]


def gls(X, y, on=None, df="satterthwaite", **options):
    with quiet():
        return mf.gls(X, y, mf.AR1(on, df), **options)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([12, 30, 70]), rng.integers(4)
    times, rho = np.cumsum(rng.choice(STEPS[seed % len(STEPS)], n)), rng.choice([-0.9, -0.5, 0, 0.3, 0.8, 0.97])
    X = rng.normal(size=(n, p)) + rng.choice([0, 3])
    X[:, : seed % 2] = times[:, None]
    weights = rng.uniform(0.3, 3, n) if seed % 3 == 0 else np.ones(n)
    Y = (
        series(rng, rho, times[-1] + 1, RESPONSES)[times] / np.sqrt(weights)[:, None]
        + (X @ rng.normal(size=p))[:, None]
    )
    Y[rng.random(n) < 0.2, 1] = np.nan
    return X, Y, times, weights, p == 0 or seed % 5 > 0


@pytest.mark.parametrize("seed", range(42))
def test_each_layout_finds_the_best_rho_and_its_degrees_of_freedom(seed):
    X, Y, times, weights, intercept = random_problem(seed)
    options = {"on": times, "weights": weights if seed % 3 == 0 else None, "intercept": intercept}
    shared, stack = gls(X, Y, **options), gls(np.broadcast_to(X, (RESPONSES, *X.shape)), Y.T, **options)
    for j in (0, 1):
        dense = DenseAr1.of_present(design_of(X, intercept), Y[:, j], times, weights)
        grid = np.tanh(np.linspace(-4, 4, 41))
        best = max(map(dense.loglik, np.sign(grid) * np.abs(grid) ** (1 / np.diff(dense.times).min())))
        for fit in (shared[j], stack[j], gls(X, Y[:, j], **options)):
            assert fit.status in (0, mf.Status.BOUNDARY)
            assert fit.loglik > best - 1e-3 * bool(fit.status) - 1e-8
            close(fit.loglik, dense.loglik(fit.rho), rtol=1e-7)
            close(fit.coef, dense.solve(fit.rho)[0], rtol=1e-6)
            close(fit.vcov(), dense.vcov(fit.rho), rtol=1e-6)
            if not fit.status and abs(fit.rho) > 0.01:
                close(fit.df, dense.df(fit.rho, np.eye(len(fit.coef))), rtol=5e-3)


@pytest.mark.portable
@pytest.mark.parametrize("gaps", [False, True], ids=["whole", "gaps"])
@pytest.mark.parametrize("rho", [0, 0.4, 0.8])
@pytest.mark.parametrize("n", [22, 60, 480])
def test_a_null_trend_is_rejected_one_time_in_twenty(n, rho, gaps):
    """With gaps, the n rows lie at random among a quarter more steps.

    At n = 22 and rho = 0.8 the rate is so near the upper limit that only a larger sample tells it apart.
    """
    rng, steps, is_worst = np.random.default_rng(0), n + n // 4 * gaps, (n, rho) == (22, 0.8)
    rejected = []
    for _ in range(100 if is_worst and not gaps else 3 if is_worst else 1):
        y = series(rng, rho, steps, 20_000)
        if gaps:
            y[rng.random(y.shape).argsort(axis=0) >= n] = np.nan
        fit = gls(np.arange(steps), y)
        assert not (fit.status & ~np.uint16(mf.Status.BOUNDARY)).any()
        rejected.append((fit.p[:, 1] < 0.05).mean())
    assert 0.035 < np.mean(rejected) < 0.06


N = 50
RNG = np.random.default_rng(20)
DATA = pd.DataFrame({"t": np.cumsum(RNG.choice([1, 1, 2], N)), "x": RNG.normal(size=N), "g": list("abcab") * 10})
DATA["y"] = series(RNG, 0.6, 2 * N + 1, 1)[DATA["t"], 0] + 0.4 * DATA["x"]
DESIGN = np.c_[np.ones(N), DATA["t"], DATA["x"], DATA["g"] == "b", DATA["g"] == "c"]
DENSE = DenseAr1(DESIGN, DATA["y"].to_numpy(), DATA["t"].to_numpy(), np.ones(N))
FORMULA = "y ~ t + x + g"


@pytest.mark.parametrize(
    "make",
    [
        lambda: gls(FORMULA, DATA, "t"),
        lambda: saved_and_loaded(gls(FORMULA, DATA, "t")),
        lambda: pickle.loads(pickle.dumps(gls(FORMULA, DATA, "t"))),
        lambda: gls(FORMULA, pd.concat([DATA[3:].assign(k=0), DATA.assign(k=1)]).sort_values("t"), "t", by="k")[1],
        lambda: gls("~ t + x + g", np.tile(DATA[["y"]], RESPONSES), "t", data=DATA)[5],
    ],
    ids=["one", "loaded", "pickled", "group", "response"],
)
def test_every_test_and_interval_is_on_satterthwaites_degrees_of_freedom(make):
    fit, K = make(), np.array([[1, 20, 0, 0, 1], [0, 1, -1, 0, 0.0]])
    rho, each = fit.rho, np.eye(5)
    near = {"rtol": 1e-3}
    close(fit.p, 2 * stats.t.sf(abs(fit.t), DENSE.df(rho, each)), **near)
    close(fit.conf_int()[:, 1] - fit.coef, stats.t.isf(0.025, DENSE.df(rho, each)) * fit.se, **near)
    close(fit.tidy()["df"].to_numpy(), fit.df)
    contrast = fit.contrast(K)
    close(contrast.p, 2 * stats.t.sf(abs(contrast.t), DENSE.df(rho, K)), **near)
    close(fit.f_test(K).df_den, DENSE.joint_df(rho, K), **near)
    close(fit.f_p, stats.f.sf(fit.f, 4, DENSE.joint_df(rho, each[1:])), **near)
    close(fit.anova(3).df_den, [DENSE.joint_df(rho, each[rows]) for rows in ([1], [2], [3, 4])], **near)
    band = fit.predict_interval(DATA[:3])
    se = np.sqrt((DESIGN[:3] @ DENSE.vcov(rho) * DESIGN[:3]).sum(axis=1))
    close(band.upper - DESIGN[:3] @ fit.coef, stats.t.isf(0.025, DENSE.df(rho, DESIGN[:3])) * se, **near)
    assert "Correlation at one step" in fit.summary()


def test_the_residual_degrees_of_freedom_change_nothing_else():
    fit, other = gls(FORMULA, DATA, "t", "residual"), gls(FORMULA, DATA, "t")
    close(fit.se, other.se)
    close(fit.df, np.full(5, N - 5.0))


def test_a_missing_row_leaves_a_gap():
    spaced = DATA.set_index("t", drop=False).reindex(range(DATA["t"].max() + 1))
    close(gls(FORMULA, spaced).df, gls(FORMULA, DATA, "t").df, rtol=1e-6)


@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (1, 1e7)])
@pytest.mark.parametrize("count", [1, RESPONSES])
def test_units_and_origin_do_not_matter(scale, shift, count):
    X, Y = np.arange(N) * 1.0, series(np.random.default_rng(1), 0.5, N, count)
    got, want = gls((X + shift) * scale, (Y + shift) * scale), gls(X, Y)
    close(got.rho, want.rho, rtol=1e-5)
    close(got.p[..., 1], want.p[..., 1], rtol=1e-5)


def test_threads_do_not_change_a_bit():
    Y = series(np.random.default_rng(2), 0.5, N, 3000)
    Y[np.random.default_rng(3).random(Y.shape) < 0.01] = np.nan
    np.testing.assert_array_equal(gls(range(N), Y, threads=1).p, gls(range(N), Y, threads=2).p)


def test_a_bad_fit_has_a_status_and_spoils_no_other():
    t, Y = np.arange(N), series(np.random.default_rng(4), 0.3, N, RESPONSES)
    want = gls(t, Y)
    Y[:, 0], Y[3, 1], Y[:, 2], Y[:, 3], Y[3:, 4] = np.nan, np.inf, 2 * t, t**3.0, np.nan
    fit, S = gls(t, Y), mf.Status
    assert fit.status[:5].tolist() == [S.TOO_FEW_ROWS, S.NONFINITE, S.NOT_IDENTIFIED, S.BOUNDARY, S.NOT_IDENTIFIED]
    assert np.isnan(fit.rho[[0, 1, 2, 4]]).all()
    assert fit.rho[3] > 0.9999
    close(fit.coef[2], [0.0, 2])
    close(fit.p[5:], want.p[5:])


@pytest.mark.portable
@pytest.mark.parametrize(
    ("call", "error", "phrase"),
    [
        (lambda: gls("y ~ x", DATA, np.r_[:7, 6, 8:N]), ValueError, "row 7 repeats the time 6"),
        (lambda: gls("y ~ x", DATA, np.r_[:7, 2, 8:N]), ValueError, "row 7 has the time 2"),
        (lambda: gls("y ~ x", DATA, np.arange(N) // 5, by="g"), ValueError, "within each group, but row 3"),
        (lambda: gls("y ~ x", DATA, np.arange(N) / 2), ValueError, "whole number"),
        (lambda: gls("y ~ x", DATA, np.arange(N - 1)), ValueError, "on"),
        (lambda: gls("y ~ x", DATA, pd.date_range("2020", periods=N)), TypeError, "whole number"),
        (lambda: gls("y ~ x", DATA, "day"), ValueError, "day"),
        (lambda: gls("y ~ x", DATA, df="kenward"), ValueError, "df must be one of"),
        (lambda: gls("y ~ x", DATA, cov="HC1"), ValueError, "AR1"),
        (lambda: mf.ols("y ~ x", DATA, cov=mf.AR1()), ValueError, "gls"),
        (lambda: mf.compare(gls("y ~ 1", DATA), gls("y ~ x", DATA)), ValueError, "AR1"),
    ],
)
def test_bad_input_is_refused_by_name(call, error, phrase):
    with pytest.raises(error, match=phrase):
        call()
