"""The plots draw the right numbers, which are read back from the axes."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial import KDTree
from sklearn.linear_model import lars_path

import manyfit as mf
from manyfit import plot

pytestmark = [pytest.mark.portable, pytest.mark.filterwarnings("ignore::manyfit.FitWarning")]


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture
def data(rng):
    """Two shuffled groups, with a missing row, a row of weight 0 and an outlier in the second."""
    frame = pd.DataFrame(rng.normal(size=(60, 3)), columns=["a", "b", "y"])
    frame = frame.assign(y=frame.y + 2 * frame.a, g=np.resize(["p", "q"], 60), w=rng.uniform(0.5, 2, 60))
    frame.loc[3, "b"], frame.loc[5, "w"], frame.loc[21, ["a", "y"]] = np.nan, 0, (4, -9)
    return frame


@pytest.fixture
def used(data):
    return data[(data.g == "q") & (data.w > 0)].dropna()


@pytest.fixture
def fit(data):
    return mf.ols("y ~ a + b + I(2 * b)", data, by="g", weights="w").group("q")


@pytest.fixture
def whitened(used):
    root = np.sqrt(used.w)
    return sm.OLS(used.y * root, sm.add_constant(used[["a", "b"]]).mul(root, axis=0)).fit()


def band_of(collection):
    """Each distinct x, with the least and the greatest y there."""
    x, y = np.concatenate([path.vertices for path in collection.get_paths()]).T
    return pd.Series(y).groupby(x).agg(["min", "max"]).reset_index().to_numpy().T


def texts(items):
    return [item.get_text() for item in items]


def test_panels(fit, used, whitened):
    figure = Figure()
    assert plot.diagnostics(fit, annotate=1, figure=figure) is figure
    influence, fitted = whitened.get_influence(), whitened.fittedvalues / np.sqrt(used.w)
    r = influence.resid_studentized_internal
    expected = [
        (fitted, whitened.resid),
        (stats.norm.ppf((stats.rankdata(r) - 0.5) / len(r)), r),
        (fitted, np.sqrt(np.abs(r))),
        (influence.hat_matrix_diag, r),
    ]
    for panel, points in zip(figure.axes, expected, strict=True):
        assert_allclose(panel.lines[0].get_data(), points, atol=1e-10)
        assert texts(panel.texts) == ["21"]
    for line, distance in zip(figure.axes[3].lines[2:], [0.5, 0.5, 1, 1], strict=True):
        hat, height = line.get_data()
        assert_allclose(height**2 * hat / (1 - hat) / 3, distance)


def test_a_row_of_leverage_one_is_left_out(ax):
    fit = mf.ols([[1, 0], [2, 0], [3, 0], [4, 0], [5, 1]], [1, 3, 2, 5, 9])
    assert_allclose(plot.leverage(fit, ax=ax).lines[0].get_xdata(), [0.7, 0.3, 0.3, 0.7])


def test_residuals_of_a_ridge(ax):
    x, y = np.arange(1.0, 6), np.array([2, 3, 5, 4, 8])
    assert_allclose(plot.residuals(mf.ridge(x, y, 3), ax=ax).lines[0].get_data(), [x + 1.4, y - x - 1.4])


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(("formula", "degree"), [("y ~ a", 1), ("y ~ polynomial(a, 2)", 2)])
def test_fitted_line(ax, data, library, formula, degree):
    frame = library(data.to_dict("list"))
    fit = mf.ols(formula, frame, by="g", weights="w").group("q")
    plot.fitted_line(fit, frame["a"] if degree > 1 else None, level=0.9, ax=ax)
    rows = data[(data.g == "q") & (data.w > 0)]
    grid = np.linspace(rows.a.min(), rows.a.max(), 200)
    model = sm.WLS(rows.y, np.vander(rows.a, degree + 1), rows.w).fit()
    truth = model.get_prediction(np.vander(grid, degree + 1), weights=1)
    assert_allclose(ax.lines[0].get_data(), [rows.a, rows.y])
    assert_allclose(ax.lines[1].get_data(), [grid, truth.predicted_mean])
    for collection, new_row in zip(ax.collections, [True, False], strict=True):
        assert_allclose(band_of(collection)[1:].T, truth.conf_int(obs=new_row, alpha=0.1))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "y")


@pytest.mark.parametrize("form", ["array", "factor"])
def test_a_curve_that_cannot_be_remade_passes_through_the_rows(ax, rng, form):
    x, y = np.resize([4, 1, 2], 12), rng.normal(size=12)
    fit = mf.ols(np.c_[x, x**2], y) if form == "array" else mf.ols("y ~ C(x)", {"x": x, "y": y})
    line = plot.fitted_line(fit, x, bands=(), ax=ax).lines[1]
    assert_allclose(line.get_data(), [[1, 2, 4], y.reshape(4, 3).mean(axis=0)[[1, 2, 0]]])


def test_added_variable(ax, fit, used, whitened):
    x, y = (sm.WLS(used[name], sm.add_constant(used.b), used.w).fit().resid for name in "ay")
    plot.added_variable(fit, "a", ax=ax)
    assert_allclose(ax.lines[0].get_data(), [x, y])
    assert_allclose(ax.lines[1].get_ydata() / ax.lines[1].get_xdata(), whitened.params["a"])
    assert ax.texts[0].get_text() == "21"


def test_coefficients_of_one_fit(ax, fit, whitened):
    plot.coefficients(fit, level=0.8, ax=ax)
    assert texts(ax.get_yticklabels()) == list(fit.names[1:])
    assert_allclose(ax.lines[0].get_xdata(), [*whitened.params[1:], np.nan])
    assert_allclose([part[:, 0] for part in ax.collections[0].get_segments()[:2]], whitened.conf_int(0.2)[1:])


def test_coefficients_of_a_batch(ax, data):
    plot.coefficients(mf.ols("y + w ~ a", data, by="g")[::-1], ax=ax)
    assert texts(ax.get_yticklabels()) == ["q, y", "q, w", "p, y", "p, w"]
    slopes = [np.polyfit(data.a[data.g == g], data[name][data.g == g], 1)[0] for g in "qp" for name in "yw"]
    assert_allclose(ax.lines[0].get_xdata(), slopes)


def test_confidence_ellipse(ax, data, whitened):
    fit = mf.ols("y ~ a + b", data, by="g", weights="w").group("q")
    gap = plot.confidence_ellipse(fit, ["b", 1], ax=ax).lines[0].get_xydata() - whitened.params[["b", "a"]].to_numpy()
    precision = np.linalg.inv(whitened.cov_params().loc[["b", "a"], ["b", "a"]])
    assert_allclose((gap @ precision * gap).sum(axis=1), 2 * stats.f.ppf(0.95, 2, whitened.df_resid))


@pytest.mark.parametrize("whole", [True, False])
def test_rolling(ax, data, whole):
    times, rows = pd.Series(np.arange(60) / 2, name="day"), data[data.g == "q"]
    fit = mf.ols("y ~ a", data, by="g", window=10).group("q")
    plot.rolling(fit, x=times if whole else times[rows.index], ax=ax)
    last = sm.OLS(rows.y[-10:], sm.add_constant(rows.a[-10:])).fit()
    x, slope = ax.lines[0].get_data()
    assert_array_equal(x, rows.index / 2)
    assert np.isnan(slope[:9]).all()
    assert_allclose([slope[-1], *band_of(ax.collections[0])[1:, -1]], [last.params["a"], *last.conf_int().loc["a"]])
    assert (ax.get_xlabel(), ax.lines[0].get_label()) == ("day", "q")


def test_ridge_path_names_the_largest(ax, rng):
    X, alphas = rng.normal(size=(40, 12)), [0, 1, 10]
    y, centred = X @ np.arange(12), X - X.mean(axis=0)
    plot.path(mf.ridge(X, y, [10, 0, 1]), ax=ax)
    truth = np.array([np.linalg.solve(centred.T @ centred + alpha * np.eye(12), centred.T @ y) for alpha in alphas])
    assert texts(ax.get_legend().get_texts()) == [f"x{j}" for j in range(2, 12)]
    assert_allclose([line.get_ydata() for line in ax.lines[:10]], truth.T[2:])
    assert_allclose(ax.lines[10].get_ydata().reshape(2, 4)[:, :3], truth.T[:2], atol=1e-10)
    assert ax.get_xscale() == "symlog"


def test_path_of_knots(ax, rng):
    X, y = rng.normal(size=(30, 3)), rng.normal(size=30)
    alphas, _, coef = lars_path(X - X.mean(axis=0), y - y.mean(), method="lasso")
    plot.path(mf.lars(X, y), ax=ax)
    assert_allclose([line.get_data() for line in ax.lines], [(alphas, slopes) for slopes in coef], atol=1e-10)


def test_criterion_by_size(ax, data):
    plot.criterion(mf.select("y ~ a + b", data, by="g", criterion="bic"), index=0, ax=ax)
    rows = data[data.g == "p"]
    bic = [sm.OLS(rows.y, np.c_[np.ones(30), rows[list(names)]]).fit().bic + np.log(30) for names in ("", "a", "ab")]
    assert_allclose(ax.lines[0].get_data(), [[0, 1, 2], bic])
    assert ax.lines[1].get_xdata()[0] == np.argmin(bic)


def test_criterion_by_components(ax, rng):
    x, y = rng.normal(size=(2, 20))
    plot.criterion(mf.pcr(x, y, [1, 0]), ax=ax)
    press = [sm.OLS(y, np.vander(x, k)).fit().get_influence().ess_press for k in (1, 2)]
    assert_allclose(ax.lines[0].get_data(), [[0, 1], np.divide(press, 20)])


def many_tests(rng, count):
    x, Y = rng.normal(size=12), rng.normal(size=(12, count))
    Y[:, :50] += 6 * x[:, None]
    r = stats.zscore(x) @ stats.zscore(Y) / 12
    return x, Y, r * Y.std(axis=0) / x.std(), 2 * stats.t.sf(np.abs(r) * np.sqrt(10 / (1 - r**2)), 10)


def test_volcano_colours_the_discoveries(ax, rng):
    x, Y, slope, p = many_tests(rng, 500)
    plot.volcano(mf.ols(x, np.c_[Y, np.full(12, np.nan)]), alpha=0.1, annotate=2, ax=ax)
    found = stats.false_discovery_control(p) <= 0.1
    for line, part in zip(ax.lines, [~found, found], strict=True):
        assert_allclose(line.get_data(), [slope[part], -np.log10(p[part])])
    assert texts(ax.texts) == [str(place) for place in np.argsort(p)[:2]]
    assert ax.lines[1].get_label().startswith(f"{found.sum()} of 500 ")


def test_volcano_thins_only_what_is_hidden(ax, rng):
    x, Y, slope, p = many_tests(rng, 60_000)
    drawn = plot.volcano(mf.ols(x, Y), alpha=None, ax=ax).lines[0].get_xydata()
    assert len(drawn) < 20_000
    assert_allclose(np.sort(drawn[:, 1])[-2000:], np.sort(-np.log10(p))[-2000:])
    assert_allclose(np.sort(drawn[:, 0])[:2000], np.sort(slope)[:2000])
    points = np.c_[slope, -np.log10(p)]
    scale = np.ptp(points, axis=0)
    assert KDTree(drawn / scale).query(points / scale, p=np.inf)[0].max() <= 1 / 400


@pytest.mark.parametrize("p_below", [None, 1e-3])
def test_pvalue_qq_ranks_among_all_tests(ax, rng, p_below):
    x, Y, _, p = many_tests(rng, 10_000)
    expected, observed = plot.pvalue_qq(mf.scan(Y, x, p_below=p_below), ax=ax).lines[0].get_data()
    ranks = np.round(10_001 / 10**expected).astype(int)
    assert_allclose(observed, -np.log10(np.sort(p))[ranks - 1], atol=1e-10)
    assert ranks[-1] == (p < (p_below or 2)).sum()
    assert_array_equal(ranks[:2000], np.arange(1, 1 + min(2000, len(ranks))))
    assert_allclose(band_of(ax.collections[0])[1:, -1], -np.log10(stats.beta.ppf([0.975, 0.025], 1, 10_000)))


@pytest.mark.parametrize("estimator", ["mixed", "gee"])
def test_clustered_fits_have_pearson_residuals(ax, rng, estimator):
    g, x, w = np.arange(60) // 5, rng.normal(size=60), rng.uniform(1, 3, 60)
    y = x + rng.normal(size=12)[g] + rng.normal(size=60)
    fit = mf.mixed(x, y, groups=g, weights=w) if estimator == "mixed" else mf.gee(x, y, cluster=g)
    root = np.sqrt(w) if estimator == "mixed" else 1
    panels = plot.diagnostics(fit, figure=ax.figure.subfigures(1, 1)).axes
    assert len(panels) == 3
    assert_allclose(panels[0].lines[0].get_ydata(), fit.resid * root)
    assert_allclose(panels[1].lines[0].get_ydata(), fit.resid * root / fit.sigma)
    with pytest.raises(TypeError, match="must be a Fit"):
        plot.leverage(fit, ax=ax)


def test_hits_are_named_and_may_be_none(ax, rng):
    x, Y, _, p = many_tests(rng, 100)
    candidates = pd.DataFrame(Y).add_prefix("m")
    plot.volcano(mf.scan(candidates, x, p_below=1e-7), annotate=1, ax=ax)
    assert texts(ax.texts) == [f"m{p.argmin()}"]
    for draw in (plot.volcano, plot.pvalue_qq):
        assert draw(mf.scan(Y, x, p_below=1e-99), ax=Figure().add_subplot()).lines[0].get_xydata().size == 0


@pytest.mark.parametrize("draw", [plot.volcano, plot.pvalue_qq])
def test_underflow_and_exact_fits_are_drawn(ax, rng, draw):
    x = np.arange(500.0)
    fit = mf.ols(x, np.c_[2 * x, x + rng.normal(size=500), rng.normal(size=500)])
    heights = {line.get_marker(): line.get_ydata() for line in draw(fit, ax=ax).lines}
    assert heights["^"][0] > heights["o"].max() == -fit.log10p[1, 1] > 400


def test_dollars_stay_text(rng):
    names = [r"$\bad{$", "_$x^^$"]
    X, y = pd.DataFrame(rng.normal(size=(20, 2)), columns=names), pd.Series(rng.normal(size=20), name="$y__$")
    fit, figure = mf.ols(X, y), Figure()
    cells = iter(figure.subplots(2, 4).flat)
    for draw in (plot.residuals, plot.coefficients, plot.confidence_ellipse):
        draw(fit, ax=next(cells))
    plot.added_variable(fit, 1, ax=next(cells))
    plot.fitted_line(mf.ols(X[names[:1]], y), ax=next(cells))
    plot.rolling(mf.ols(X, y, window=8), 1, ax=next(cells)).legend()
    plot.volcano(mf.ols(y, X), annotate=2, ax=next(cells))
    legend = plot.path(mf.lasso(X, y), ax=next(cells)).get_legend()
    figure.draw_without_rendering()  # none of the names is valid as mathematics
    assert [text.replace(r"\$", "$").strip() for text in texts(legend.get_texts())] == names


WRONG = {
    "pass fit\\[i\\]": lambda d: plot.diagnostics(mf.ols("y ~ a", d, by="g")),
    "must be a Fit": lambda d: plot.normal_qq(mf.ridge("y ~ a", d, 1)),
    "fitted and resid": lambda d: plot.residuals(d),
    "needs the rows": lambda d: plot.residuals(pickle.loads(pickle.dumps(mf.ols("y ~ a", d)))),
    "apply to windows": lambda d: plot.fitted_line(mf.ols("y ~ a", d, window=9)[20]),
    "has none": lambda d: plot.residuals(mf.ols("y ~ a", d.assign(y=np.nan))),
    "through all its rows": lambda d: plot.leverage(mf.ols("y ~ a", d[:2])),
    "needs x": lambda d: plot.fitted_line(mf.ols("y ~ a + b", d)),
    "x must determine": lambda d: plot.fitted_line(mf.ols("y ~ a + b", d), d.a.round()),
    "each of the 60 rows": lambda d: plot.fitted_line(mf.ols("y ~ a", d), [1, 2]),
    "bands must be": lambda d: plot.fitted_line(mf.ols("y ~ a", d), bands="wide"),
    "term must be a name": lambda d: plot.added_variable(mf.ols("y ~ a + b", d)),
    "term must be estimable": lambda d: plot.added_variable(mf.ols("y ~ a + I(2 * a)", d), "a"),
    "constrained": lambda d: plot.added_variable(mf.ols("y ~ a + b", d).constrain("a = b"), "a"),
    "terms must be estimable": lambda d: plot.confidence_ellipse(mf.ols("y ~ a + I(2 * a)", d)),
    "two different": lambda d: plot.confidence_ellipse(mf.ols("y ~ a + b + w", d)),
    "one name or index": lambda d: plot.coefficients(mf.ols("y ~ a + b", d, by="g")),
    "window=": lambda d: plot.rolling(mf.ols("y ~ a", d, by="g")),
    "several groups": lambda d: plot.rolling(mf.ols("y ~ a", d, by="g", window=9)),
    "one response": lambda d: plot.rolling(mf.ols("y + w ~ a", d, window=9)),
    "several values": lambda d: plot.path(mf.ridge("y ~ a", d, 1)),
    "must come from": lambda d: plot.criterion(mf.ols("y ~ a", d)),
    "index must pick": lambda d: plot.criterion(mf.select("y ~ a", d, by="g")),
    "this is one fit": lambda d: plot.volcano(mf.ols("y ~ a", d)),
    "with p-values": lambda d: plot.pvalue_qq(mf.ridge("y ~ a", d, 1, by="g")),
    "ax must be": lambda d: plot.residuals(mf.ols("y ~ a", d), ax=Figure()),
    "figure must be": lambda d: plot.diagnostics(mf.ols("y ~ a", d), figure=Figure().add_subplot()),
}


@pytest.mark.parametrize("text", WRONG)
def test_a_wrong_call_says_why_and_opens_no_figure(data, text):
    before = pyplot.get_fignums()
    with pytest.raises((ValueError, TypeError), match=text):
        WRONG[text](data)
    assert pyplot.get_fignums() == before


def test_a_missing_extra_names_its_command():
    script = """
import sys
sys.modules.update(matplotlib=None, sklearn=None, dask=None)
from manyfit import *
import manyfit.plot
for code in ["manyfit.plot.residuals(ols([1, 2, 3], [1, 3, 4]))", "import manyfit.sklearn", "import manyfit.dask"]:
    try:
        exec(code)
    except ImportError as error:
        print(str(error).split("run: ")[1])
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines() == [f'pip install ".[{extra}]"' for extra in ("plot", "sklearn", "dask")]
