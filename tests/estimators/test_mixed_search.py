"""The search of mixed models: against lmerTest and grids, on both eliminations, and where the criterion is flat."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from lmer.comparison import RECORD, SAME_DEVIANCE, differences, fit_of
from mixed_truth import Satterthwaite, dense
from truth import close, design_of, quiet

pytestmark = pytest.mark.portable

RECORDED = json.loads(gzip.decompress(RECORD.read_bytes()))
FLAT = mf.Status.NOT_IDENTIFIED


def mixed(*args, **options):
    with quiet():
        return mf.mixed(*args, **options)


def test_never_worse_than_lmertest_and_the_tests_agree():
    same = 0
    for case in RECORDED:
        fit, theirs = fit_of(case), case["theirs"]
        assert not fit.status & ~mf.Status.BOUNDARY, case["name"]
        assert -2 * fit.loglik <= theirs["deviance"] + SAME_DEVIANCE, case["name"]
        if -2 * fit.loglik >= theirs["deviance"] - SAME_DEVIANCE:
            assert differences(case, theirs, fit) == [], case["name"]
            same += 1
    assert same >= 36


@pytest.mark.parametrize("seed", range(12))
def test_a_single_variance_is_the_best_of_its_whole_range(seed):
    """Large levels that agree and small ones far out give one minimum near zero and another far from it."""
    rng = np.random.default_rng(seed)
    sizes = np.repeat([rng.choice([300, 5000]), rng.choice([10, 40]), 1], rng.integers(2, 6, 3))
    g = np.repeat(np.arange(len(sizes)), sizes)
    spread = np.geomspace(0.5, 30, 25) / np.sqrt(sizes)[:, None]
    Y = rng.normal(size=(len(g), 25)) + (spread * rng.normal(size=spread.shape))[g]
    fit = mixed(np.empty((len(g), 0)), Y, groups=g)
    shares = 1 + sizes * np.geomspace(1e-9, 1e5, 2000)[:, None]
    weights, df = sizes / shares, len(g) - 1
    for y, loglik in zip(Y.T, fit.loglik, strict=True):
        means = np.bincount(g, y) / sizes
        between = (weights * (means - (weights @ means / weights.sum(1))[:, None]) ** 2).sum(1)
        misfit = df * (1 + np.log(2 * np.pi * (((y - means[g]) ** 2).sum() + between) / df))
        assert -2 * loglik <= (np.log(shares).sum(1) + np.log(weights.sum(1)) + misfit).min() + 1e-8


def test_a_false_zero_variance_among_several(rng):
    g = np.repeat(np.arange(6), [1000, 1000, 1000, 1, 1, 1])
    h = np.arange(len(g)) // 2 % 20
    y = np.r_[np.tile([-1.0, 1.0], 1500), 9, 9, -9] + rng.normal(size=20)[h]
    assert mixed("y ~ (1 | g) + (1 | h)", {"y": y, "g": g, "h": h}).re_cov["g"][0, 0] > 10


@pytest.mark.parametrize("reml", [True, False])
def test_many_sparse_levels_with_slopes(rng, reml):
    """Too many for dense blocks. Its factor has both scattered entries and a dense corner."""
    a, b, x = np.arange(200) // 4, rng.integers(0, 40, 200), rng.normal(size=200)
    X, w = design_of(x[:, None]), rng.uniform(0.5, 2, 200)
    y = (X * (2 * rng.normal(size=(50, 2))[a] + 2 * rng.normal(size=(40, 2))[b])).sum(1) + rng.normal(size=200)
    fit = mf.mixed("y ~ x + (x | a) + (x || b)", {"y": y, "x": x, "a": a, "b": b}, weights=w, reml=reml)
    arguments = X, y, [(a, X, fit.re_cov["a"]), (b, X, fit.re_cov["b"])], fit.sigma, reml, w
    loglik, coef, _, pull = dense(*arguments)
    close([fit.loglik, *fit.coef], [loglik, *coef])
    close(fit.resid, fit.sigma**2 * pull / w, 1e-7)
    method = Satterthwaite(*arguments)
    assert method.possible_gain < 1e-7
    close([*fit.df, fit.f_test(np.eye(2)).df_den], [method.df(K) for K in (*np.eye(2)[:, None], np.eye(2))], 1e-3)


@pytest.mark.parametrize("ratio", [1e2, 1e5, 1e8])
def test_large_crossed_variances_have_the_closed_form(rng, ratio):
    y = ratio * (rng.normal(size=(12, 1)) + rng.normal(size=9)) + rng.normal(size=(12, 9))
    a, b = np.indices(y.shape).reshape(2, -1)
    fit = mf.mixed(np.empty((y.size, 0)), y.ravel(), groups=[a, b])
    error = ((y - y.mean(0) - y.mean(1)[:, None] + y.mean()) ** 2).sum() / (11 * 8)
    expected = [error, y.mean(1).var(ddof=1) - error / 9, y.mean(0).var(ddof=1) - error / 12]
    close([fit.sigma**2, *(cov[0, 0] for cov in fit.re_cov.values())], expected, 1e-5)


def test_a_large_singular_covariance(rng):
    """One slope about an origin far from the mean, and hardly any error."""
    g, x = np.arange(120) // 6, np.tile(np.arange(6.0), 20)
    slopes = rng.normal(size=20)
    fit = mixed(x, slopes[g] * (x + 7) + 1e-6 * rng.normal(size=120), groups=g, slopes=x)
    assert not fit.status & ~mf.Status.BOUNDARY
    close(fit.re_cov["group"], slopes.var(ddof=1) * np.array([[49, 7], [7, 1]]), 1e-4)
    close(fit.df, [19, 19], 1e-3)


def design(rng, levels, size):
    g, t = np.indices((levels, size)).reshape(2, -1)
    data = pd.DataFrame({"g": g, "t": t, "same": 100 - g, "sex": g % 2, "top": g // 3, "zero": 0.0})
    x, z = rng.normal(size=(2, len(g)))
    return data.assign(x=x, z=z, y=rng.normal(size=levels)[g] + x + rng.normal(size=len(g)))


@pytest.mark.parametrize("levels", [6, 90])  # with several factors, the second is sparse
@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    ("formula", "size", "is_flat"),
    [
        ("t + (t | g)", 2, True),
        ("(x | g) + (1 | top)", 2, True),
        ("x + C(g) + (1 | g)", 5, True),
        ("C(top) + (1 | g) + (1 | top)", 5, True),
        ("C(g) + (1 | top)", 5, True),
        ("(1 | g) + (1 | same)", 5, True),
        ("(1 | g) + (1 | g:sex)", 5, True),
        ("(x | g) + (z | g)", 8, True),
        ("(sex | g)", 5, True),
        ("(zero || g)", 5, True),
        ("t + (t | g)", 3, False),
        ("C(top) + (1 | g)", 2, False),
        ("C(g) + (0 + x | g)", 5, False),
        ("(1 | g) + (1 | top) + (1 | t)", 3, False),
        ("(sex || g)", 5, False),
        ("t + (t || g)", 2, False),
        ("(sex || g) + (1 | top)", 2, False),
    ],
)
def test_a_flat_criterion_is_flagged(rng, formula, size, is_flat, levels, reml):
    fit = mixed(f"y ~ {formula}", design(rng, levels, size), reml=reml)
    assert fit.status & ~mf.Status.BOUNDARY == FLAT * is_flat


def test_a_factor_both_fixed_and_random_gives_least_squares(rng):
    data = design(rng, 8, 6)
    with pytest.warns(mf.FitWarning, match="NOT_IDENTIFIED"):
        fit = mf.mixed("y ~ x + C(g) + (1 | g)", data)
    plain = mf.ols("y ~ x + C(g)", data)
    close([fit.se, fit.p], [plain.se, plain.p], 1e-6)


def test_each_fit_of_a_batch_is_identified_or_not_by_its_own_rows(rng):
    data = design(rng, 20, 3)
    Y = np.column_stack([data.y, data.y.where(data.t < 2), data.y.where((data.t < 2) | (data.g < 3)), data.y])
    assert (mixed(data.t, Y, groups=data.g, slopes=data.t).status & FLAT).tolist() == [0, FLAT, 0, 0]


@pytest.mark.parametrize("bar", ["|", "||"])
@pytest.mark.parametrize("outlier", [3e4, 1e8])
def test_an_outlier_in_a_slope_hides_neither_the_optimum_nor_the_information(rng, bar, outlier):
    g, x = np.arange(240) % 12, rng.normal(size=240)
    y = x + rng.normal(size=12)[g] + rng.normal(size=240)
    data = {"x": np.r_[outlier, x[1:]], "y": y, "g": g}
    assert not mixed(f"y ~ x + (x {bar} g)", data).status & ~mf.Status.BOUNDARY
    fit = mixed(f"y ~ (x {bar} g)", data)
    assert not fit.status & ~mf.Status.BOUNDARY
    assert 0.3 < fit.re_cov["g"][1, 1] < 3


@pytest.mark.parametrize("levels", [9, 120])
def test_heavy_rows_do_not_drown_a_factor(rng, levels):
    data = design(rng, levels, 4)
    data = data.assign(y=data.y + 2 * rng.normal(size=levels)[data.top], w=np.where(data.index % 12, 1, 1e9))
    assert not mixed("y ~ x + (1 | top/g)", data, weights="w").status & FLAT


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_a_band_in_extreme_units(rng, unit):
    data = design(rng, 12, 8)
    plain, scaled = (mixed(data.x, data.y * own, groups=data.g).predict_interval([1.0]) for own in (1, unit))
    close(scaled.upper / unit, plain.upper, 1e-7)
    assert not np.isfinite(scaled.se_prediction)


def test_one_huge_level_hides_no_small_ones(rng):
    g = np.r_[np.zeros(300_000, int), 1, 2, 3, 3]
    assert not mixed(np.empty((len(g), 0)), rng.normal(size=len(g)) + 9.0 * g, groups=g).status


@pytest.mark.parametrize("unit", [1e-200, 7, 1e200])
def test_the_unit_of_the_weights_moves_only_sigma(rng, unit):
    data, w = design(rng, 12, 8), rng.lognormal(size=96)
    plain, scaled = (mixed("y ~ x + (x | g) + (1 | t)", data, weights=own) for own in (w, unit * w))
    assert scaled.status == plain.status
    close([scaled.sigma / np.sqrt(unit), scaled.loglik, *scaled.p], [plain.sigma, plain.loglik, *plain.p], 1e-6, 0)
    close(scaled.fitted, plain.fitted, 1e-6, 1e-8)


def test_a_weight_of_zero_leaves_a_row_out(rng):
    data = design(rng, 12, 8)
    used = (data.g != 4) & (data.index % 5 > 0)
    fit, part = mixed("y ~ x + (1 | g)", data, weights=1.0 * used), mixed("y ~ x + (1 | g)", data[used])
    close([fit.nobs, fit.bic, *fit.p, *fit.anova().f], [part.nobs, part.bic, *part.p, *part.anova().f], 1e-7)
    close(fit.blups["g"], part.blups["g"], 1e-7)
    with pytest.raises(ValueError, match="negative"):
        mf.mixed("y ~ x + (1 | g)", data, weights=data.x)


def test_a_split_plot_has_the_classical_tests(rng):
    plot, inner = np.indices((12, 3)).reshape(2, -1)
    y = 3 * rng.normal(size=12)[plot] + rng.normal(size=36)
    data = {"y": y, "plot": plot, "outer": plot % 4, "inner": inner}
    table = mf.mixed("y ~ C(outer) * C(inner) + (1 | plot)", data).anova()
    between = mf.ols("y ~ C(outer)", {"y": y.reshape(12, 3).mean(1), "outer": np.arange(12) % 4}).anova()
    with quiet():
        within = mf.ols("y ~ C(plot) + C(inner) + C(outer):C(inner)", data)
    close(table.df_den, [8, 16, 16], 1e-6)
    close(table.p[0], between.p[0], 1e-6)
    close(table.f[1], within.anova().f[1], 1e-6)
    assert list(table.tidy()) == ["term", "df", "df_den", "ss", "f", "p"]
    assert "Den. Df" in str(table)


def test_joint_tests_hold_in_any_units_and_with_redundant_rows(rng):
    data = design(rng, 12, 8).assign(u=lambda d: d.g % 3)
    plain, scaled = (mixed("y ~ x + u + (1 | g)", data.assign(u=data.u * unit)) for unit in (1e-4, 1e-100))
    close(scaled.f_test("x, u").p, plain.f_test("x, u").p, 1e-4)
    twice = plain.f_test("x, u, x, u")
    close([twice.df_num, twice.f, twice.df_den], [2, plain.f_test("x, u").f, plain.f_test("x, u").df_den])


def test_a_prediction_interval_needs_the_slopes(rng):
    data, new = design(rng, 12, 8), pd.DataFrame({"x": [0.5, 2], "z": [1.0, -1]})
    fit, arrays = mixed("y ~ x + (z | g)", data), mixed(data.x, data.y, groups=data.g, slopes=data.z)
    expected = fit.predict_interval(new, "prediction").upper
    close(arrays.predict_interval(new.x, "prediction", slopes=new.z).upper, expected, 1e-6)
    assert np.isnan(fit.predict_interval(new[["x"]]).se_prediction).all()
    with pytest.raises(ValueError, match="add 'z' to new"):
        fit.predict_interval(new[["x"]], "prediction")
    with pytest.raises(ValueError, match="pass slopes="):
        arrays.predict_interval(new.x, "prediction")
