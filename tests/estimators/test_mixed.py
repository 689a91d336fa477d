"""Mixed models, against dense formulas, closed forms and statsmodels."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import manyfit as mf
from mixed_truth import RECORD, Satterthwaite, dense, statsmodels_likelihood, unbalanced
from truth import close, design_of, quiet


def mixed(*args, **options):
    with quiet():
        return mf.mixed(*args, **options)


@pytest.mark.portable
def test_never_worse_than_statsmodels():
    compared = 0
    for seed, (total, theirs) in enumerate(np.loadtxt(RECORD, delimiter=",")):
        x, y, g, q = unbalanced(seed)
        reml, Z = bool(seed % 2), design_of(x[:, : q - 1])
        fit = mixed(x, y, groups=g, slopes=x[:, : q - 1], reml=reml)
        assert not fit.status & mf.Status.NOT_CONVERGED, seed
        close(fit.loglik, dense(design_of(x), y, [(g, Z, fit.re_cov["group"])], fit.sigma, reml)[0], 1e-8)
        if seed < 3 or not np.isclose(total, y.sum()):  # NumPy may change its random streams
            theirs = statsmodels_likelihood(x, y, g, Z, reml)
        assert fit.loglik >= theirs - 1e-6, seed
        compared += np.isfinite(theirs)
    assert compared > 180


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(
        {
            "a": rng.choice(list("pqrstuvw"), 160),
            "b": rng.integers(0, 5, 160),
            "x": rng.normal(size=160),
            "z": rng.normal(2, 1, 160),
        }
    )
    a = frame.a.map(ord).to_numpy() - ord("p")
    random = (
        2 * rng.normal(size=8)[a]
        + rng.normal(size=8)[a] * frame.x
        + rng.normal(size=5)[frame.b]
        + rng.normal(size=40)[5 * a + frame.b]
    )
    return frame.assign(y=1 + frame.x + random + rng.normal(size=160), v=random + rng.normal(size=160))


def parts_of(fit, data):
    columns = data.assign(Intercept=1.0)
    labels = {
        name: np.array([":".join(row) for row in data[name.split(":")].astype(str).to_numpy()]) for name in fit.levels
    }
    return [
        (labels[name], columns[list(effects)].to_numpy(), fit.re_cov[name]) for name, effects in fit.re_names.items()
    ]


RANDOM = {
    "(x | a)": 3,
    "(x || a)": 2,
    "(0 + z | a)": 1,
    "(1 | a/b)": 2,
    "(x | a) + (1 | b)": 4,
    "(1 | b) + (1 | a) + (0 + x | a) + (1 | a:b)": 4,
}


@pytest.mark.parametrize("random", RANDOM)
@pytest.mark.parametrize("reml", [True, False])
def test_estimates_equal_the_dense_formulas_at_a_maximum(data, random, reml):
    fit = mf.mixed(f"y ~ x + {random} + z", data, reml=reml)
    X, y, parts = design_of(data[["x", "z"]]), data.y.to_numpy(), parts_of(fit, data)
    loglik, coef, vcov, pull = dense(X, y, parts, fit.sigma, reml)
    close([fit.loglik, fit.aic, *fit.coef], [loglik, 2 * (4 + RANDOM[random]) - 2 * loglik, *coef])
    close(fit.vcov(), vcov)
    close(fit.resid, fit.sigma**2 * pull)
    close(fit.predict(data), y - fit.resid)
    close(fit.fitted, y - fit.resid)
    close(fit.predict(data[["x", "z"]], random=False), X @ coef)
    for (labels, Z, cov), name in zip(parts, fit.levels, strict=True):
        close(fit.blups[name], [cov @ Z.T @ (pull * (labels == str(level))) for level in fit.levels[name]])

    method = Satterthwaite(X, y, parts, fit.sigma, reml)
    assert method.possible_gain < 1e-7
    close(fit.df, [method.df(row[None]) for row in np.eye(3)], 2e-4)
    close(fit.p, 2 * stats.t.sf(np.abs(fit.t), fit.df))
    close(fit.conf_int()[:, 0], fit.coef - stats.t.ppf(0.975, fit.df) * fit.se)


@pytest.mark.parametrize("ratio", [0.5, 1e3, 1e7])
def test_the_balanced_closed_form(rng, ratio):
    y = 1e3 + ratio * rng.normal(size=(40, 1)) + rng.normal(size=(40, 6))
    fit = mf.mixed(np.empty((240, 0)), y.ravel(), groups=np.arange(240) // 6)
    within, between = y.var(1, ddof=1).mean(), y.mean(1).var(ddof=1)
    close([fit.sigma**2, fit.re_cov["group"][0, 0], fit.se[0] ** 2], [within, between - within / 6, between / 40], 1e-6)
    close([fit.df[0], fit.icc], [39, 1 - within / (between + within * 5 / 6)], 1e-4)


def test_units_and_origins_do_not_matter(data):
    plain = mf.mixed("y ~ x + (x | a)", data)
    moved = mf.mixed("y ~ x + (x | a)", data.assign(x=1e6 * (data.x + 2000), y=1e-80 * data.y))
    close(
        [moved.t[1], moved.df[1], moved.re_cov["a"][1, 1] * 1e172],
        [plain.t[1], plain.df[1], plain.re_cov["a"][1, 1]],
        1e-4,
    )


@pytest.mark.parametrize("random", ["(x | a)", "(1 | a) + (1 | b)"])
def test_batches_equal_single_fits(data, rng, random):
    data = data.assign(half=rng.integers(0, 2, 160), u=data.y + data.v)
    data.loc[[3, 50], "v"] = data.loc[7, "x"] = np.nan
    data.loc[9, "a"] = None
    data.loc[(data.half == 1) & (data.a == "q"), "v"] = np.nan
    fit = mixed(f"y + u + v ~ x + {random}", data, by="half", threads=2)
    np.testing.assert_array_equal(fit.coef, mixed(f"y + u + v ~ x + {random}", data, by="half", threads=1).coef)
    part = data[data.half == 1]
    for r, name in enumerate("yuv"):
        alone = mixed(f"{name} ~ x + {random}", part.dropna(subset=[name, "x", "a"]))
        for member in ("coef", "se", "df", "loglik", "nobs", "icc"):
            close(getattr(fit[1, r], member), getattr(alone, member), 1e-5)
        close(fit.blups["a"][1, r][np.isin(fit.levels["a"], alone.levels["a"])], alone.blups["a"], 1e-5, 1e-7)
        close(fit.resid[data.half == 1, r], fit[1, r].resid)
        close(fit[1, r].resid[~np.isnan(fit[1, r].resid)], alone.resid, 1e-5, 1e-7)
        close(fit.predict(part, by="half")[:, r], alone.predict(part), 1e-5, 1e-7)
    assert not fit.blups["a"][1, 2, 1].any()
    close(pickle.loads(pickle.dumps(fit)).predict(part), fit.predict(part))
    assert len(fit.tidy()) == 12
    close(
        fit.tidy("blups").query("factor == 'a' and level == 'r' and term == 'Intercept'").blup,
        fit.blups["a"][..., 2, 0].ravel(),
    )
    close(
        fit.tidy("variances").query("factor == 'a' and other_term == 'Intercept'")["cov"],
        fit.re_cov["a"][..., 0, 0].ravel(),
    )
    assert random in fit[0, 0].summary()


def test_arrays_frames_and_new_levels(data):
    fit = mf.mixed("y ~ x + (x | a)", data)
    for other in (
        mf.mixed("y ~ x + (x | a)", pl.from_pandas(data).lazy()),
        mf.mixed("y ~ x", data=data, groups="a", slopes="x"),
        mf.mixed(data.x.to_numpy()[None, :, None], data.y.to_numpy(), groups=data.a, slopes=data.x)[0],
    ):
        close(other.re_cov["a"], fit.re_cov["a"], 1e-6)
    new = {"x": [2.0, 2.0, 2.0], "a": ["q", "new", None]}
    expected = fit.coef @ [1, 2] + np.array([fit.blups["a"][1] @ [1, 2], 0, 0])
    close(fit.predict(new), expected)
    close(other.predict(new["x"], groups=new["a"], slopes=new["x"]), expected, 1e-6)
    close(other.predict(new["x"]), expected[[1, 1, 1]], 1e-6)
    with pytest.raises(ValueError, match="random=False"):
        fit.predict({"x": [1.0]})


def test_a_bad_fit_spoils_no_other(data):
    y = np.tile(data.y.to_numpy()[:, None], 7)
    y[0, 1], y[:, 2], y[data.a != "p", 3], y[:, 4], y[:, 5] = np.inf, np.nan, np.nan, 2 * data.x, data.a.map(ord)
    with pytest.warns(mf.FitWarning):
        fit = mf.mixed(data.x, y, groups=data.a)
    S = mf.Status
    assert fit.status.tolist() == [0, S.NONFINITE, S.TOO_FEW_ROWS, S.TOO_FEW_ROWS, S.BOUNDARY, S.NOT_CONVERGED, 0]
    assert np.isnan(fit.fitted[:, 1:4]).all()
    close(fit.coef[4], [0, 2])
    np.testing.assert_array_equal(fit.coef[0], fit.coef[6])


def test_aliased_columns_are_left_out(data):
    fit, plain = mixed("y ~ x + I(2 * x) + z + (1 | a)", data), mf.mixed("y ~ x + z + (1 | a)", data)
    assert fit.status == mf.Status.RANK_DEFICIENT
    close([fit.aic, *fit.se[[0, 1, 3]]], [plain.aic, *plain.se])
    close(fit.fitted, plain.fitted)
    assert np.isnan(fit.vcov()[2]).all()
    arrays = mixed(np.c_[data.x, data.x], data.y, groups=data.a)
    assert np.isnan(arrays.predict([[1, 1], [1, 2]])).tolist() == [False, True]


def test_no_column_at_all_is_left(data):
    fit = mixed(0 * data.x, data.y, groups=data.a, intercept=False)
    close(fit.resid, mixed("y ~ 0 + (1 | a)", data).resid)


@pytest.mark.portable
def test_dummy_gives_columns_for_levels(data, tmp_path):
    data = data.assign(one=1.0 * (data.b == 1), two=1.0 * (data.b == 2), f=np.minimum(data.b, 3) % 3)
    for effects, columns in (("dummy(b, '1')", "one"), ("dummy(b, [1, 2])", "one + two"), ("dummy(f)", "one + two")):
        mixed(f"y ~ x + ({effects} | a)", data).save(tmp_path / "fit.npz")
        fit, plain = mf.load(tmp_path / "fit.npz", trust=True), mixed(f"y ~ x + ({columns} | a)", data)
        close(fit.predict(data[data.b == 2]), plain.predict(data[data.b == 2]))


def test_the_better_of_two_minima():
    """Each of these has a maximum at zero variance and another inside."""
    found = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        g = np.repeat(np.arange(4), [1, 1, 12, 12])
        y = rng.normal(size=26) + 1.5 * rng.normal(size=4)[g] * (g < 2)
        fit = mixed(np.empty((26, 0)), y, groups=g, reml=False)
        if seed % 20 and not fit.status:
            continue
        shares = 1 + np.bincount(g) * np.geomspace(1e-4, 1e3, 300)[:, None]
        means, weights = np.bincount(g, y) / np.bincount(g), np.bincount(g) / shares
        between = (weights * (means - np.average(np.tile(means, (300, 1)), 1, weights)[:, None]) ** 2).sum(1)
        deviance = np.log(shares).sum(1) + 26 * (1 + np.log(2 * np.pi * (((y - means[g]) ** 2).sum() + between) / 26))
        assert -2 * fit.loglik <= deviance.min() + 1e-9
        found += np.count_nonzero(np.diff(np.sign(np.diff(deviance)))) > 1
    assert found > 5


@pytest.mark.portable
def test_likelihood_ratios(data):
    fits = [mf.ols("y ~ x", data), *(mf.mixed(f"y ~ x + {r}", data, reml=False) for r in ("(1 | a)", "z + (x | a)"))]
    test = mf.compare(*fits)
    assert test.df.tolist() == [1, 3]
    close(test.lr_p, stats.chi2.sf(2 * np.diff([fit.loglik for fit in fits]), [1, 3]))
    small = mf.mixed("y ~ z + x + (1 | a)", data)
    assert mf.compare(small, mf.mixed("y ~ x + z + (x | a)", data)).df.tolist() == [2]
    for large, message in (
        (mf.mixed("y ~ x * z + (1 | a)", data), "REML.*fixed effects"),
        (mf.mixed("y ~ I(2 * x) + z + (x | a)", data), "REML.*fixed effects"),
        (fits[2], "REML cannot be compared with one by ML"),
        (mf.mixed("y ~ x + z + (x | a)", data[1:]), "different rows"),
    ):
        with pytest.raises(ValueError, match=message):
            mf.compare(small, large)


@pytest.mark.portable
@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ (1 | a)", (("Intercept",), {"a": ("Intercept",)})),
        ("y ~ (1 | C(a)) - 1 + x", (("x",), {"a": ("Intercept",)})),
        ("y ~ (x - 1 | `a`) + I((b > 2) | (x > 0))", (("Intercept", "I((b > 2) | (x > 0))"), {"a": ("x",)})),
        ("y ~ 0 + (exp(x) + x:z || a)", ((), {"a": ("Intercept", "exp(x)", "x:z")})),
        ("y ~ (1|a/b)", (("Intercept",), {"b:a": ("Intercept",), "a": ("Intercept",)})),
        ("y ~ 1 | a", (("Intercept",), {"a": ("Intercept",)})),
        ("y ~ 0 + x + z || a", (("Intercept",), {"a": ("x", "z")})),
        ("y ~ (z - 1 + (((1 | a)) + (0 + x | a)))", (("z",), {"a": ("Intercept", "x")})),
        ("y ~ x + (-1 + (1 | (a/(b))))", (("x",), {"b:a": ("Intercept",), "a": ("Intercept",)})),
        ("y ~ (x | a) + (z | a)", (("Intercept",), {"a": ("Intercept", "x", "Intercept", "z")})),
        ("y ~ (dummy(b, 2) || a)", (("Intercept",), {"a": ("Intercept", "dummy(b, 2)")})),
        ("y ~ (1 | interaction(a, b))", (("Intercept",), {"a:b": ("Intercept",)})),
        ("y ~ . + (x | a)", (("Intercept", "b", "x", "z", "v"), {"a": ("Intercept", "x")})),
    ],
)
def test_notation(data, formula, names):
    fit = mixed(formula, data)
    assert (fit.names, fit.re_names) == names


@pytest.mark.portable
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "needs either random terms"),
        ("y ~ (1 | a) + 1 | b", "one bar"),
        ("y ~ x * (z + (1 | a))", "it must be added"),
        ("y ~ x - ((1 | a))", "cannot be subtracted"),
        ("y ~ x + (1 | a", "do not match"),
        ("y ~ x:(1 | a)", r"'x:\(1 \| a\)' is malformed"),
        ("y ~ x - (1 | a)", "cannot be subtracted"),
        ("y ~ (| a)", "nothing before the bar"),
        ("y ~ (1 | )", "only names of columns"),
        ("y ~ (1 | a + b)", "only names of columns"),
        ("y ~ (1 | a | b)", "one bar"),
        ("y ~ (x * | a)", r"'\(x \* \| a\)' is malformed"),
        ("y ~ (0 | a)", "has no effects"),
        ("y ~ (dummy(b, 7) | a)", "no row with the level 7"),
        ("y ~ (1 | A)", "no column 'A'; did you mean 'a'"),
        ("y ~ (1 | one)", "'one' has only one level"),
        ("y ~ (1 | a) + (1 | z)", "'z' has as many levels as there are rows"),
        ("y ~ (C(z) | a)", "the most is 100"),
    ],
)
def test_wrong_formulas(data, formula, message):
    with pytest.raises(ValueError, match=message):
        mf.mixed(formula, data.assign(one=1))
