"""Levels that depend on which rows are missing, and terms that read other rows."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import manyfit as mf
import manyfit.dask
from libraries import LIBRARIES
from truth import close, direct_fit, ols, quiet

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    columns = {name: rng.normal(size=120) for name in ("y", "x", "o")}
    labels = {"g": rng.choice(list("abc"), 120), "firm": rng.integers(0, 5, 120) * 1.0, "site": np.arange(120) % 2}
    return pd.DataFrame(columns | labels | {"w": rng.uniform(1, 2, 120)})


# The column that the rows of the first level lack, and a call that needs it.
CAUSES = {
    "response": ("y", lambda d: mf.ols("y ~ g", d)),
    "responses apart": ("y", lambda d: mf.ols("~ g", np.c_[d.y, 2 * d.y], data=d)),
    "predictor": ("x", lambda d: mf.ols("y ~ g + I(x > 0)", d)),
    "offset": ("o", lambda d: mf.ols("y ~ g + offset(o)", d)),
    "weights": ("w", lambda d: mf.ols("y ~ g", d, weights="w")),
    "weights of ridge": ("w", lambda d: mf.ridge("y ~ g", d, 1, weights=d.w)),
    "weights in Dask": ("w", lambda d: manyfit.dask.ols("y ~ g", dd.from_pandas(d, 3), weights="w")),
    "clusters": ("firm", lambda d: mf.ols("y ~ g", d, cov=mf.Cluster("firm"))),
    "clusters of gee": ("firm", lambda d: mf.gee("y ~ g", d, cluster="firm")),
    "random levels": ("firm", lambda d: mf.mixed("y ~ g + (1 | firm)", d)),
    "random slopes": ("x", lambda d: mf.mixed("y ~ g + (0 + x | firm)", d)),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_a_level_only_in_missing_rows_is_none(data, cause):
    name, call = CAUSES[cause]
    with quiet():
        fit, truth = call(data.assign(**{name: data[name].mask(data.g == "a")})), call(data[data.g != "a"])
    assert fit.names[:2] == ("Intercept", "g[T.c]")
    close(fit.coef, truth.coef, 1e-6)


def test_a_level_that_some_response_has_stays(data):
    fit = ols("~ g", np.c_[data.y.mask(data.g == "c"), data.x], data=data)
    assert fit.aliased.tolist() == [[False, False, True], [False] * 3]


@pytest.mark.parametrize("right", ["0 + {}", "{}:x", "0 + {}:C(site)"])
@pytest.mark.parametrize("coding", ["[[1, 0], [0, 1], [-1, -1]]", "contr.sum", "[[-1], [0], [1]]"])
def test_contrasts_give_way_where_a_term_needs_every_level(data, right, coding):
    fit, plain = (mf.ols(f"y ~ {right.format(factor)}", data) for factor in (f"C(g, {coding})", "g"))
    close(fit.coef, plain.coef)


def test_declared_categories_keep_their_order(data):
    labels = pd.Categorical(data.g, ["c", "unused", "a", "b"], ordered=True)
    for frame in (data.assign(g=labels), {"y": data.y, "g": labels}):
        assert mf.ols("y ~ g", frame).names[1:] == ("g[T.a]", "g[T.b]")
        assert mf.ols("y ~ relevel(g, 'b')", frame).names[1:] == ("relevel(g, 'b')[T.c]", "relevel(g, 'b')[T.a]")


@pytest.mark.parametrize("library", ["pandas", "polars lazy", "pyarrow chunked"])
@pytest.mark.parametrize(
    ("code", "truth"),
    [
        ("lag(x{})", lambda x: x.shift()),
        ("lead(x, 2{})", lambda x: x.shift(-2)),
        ("diff(x, n=3{})", lambda x: x.diff(3)),
        ("lag(diff(x{0}){0})", lambda x: x.transform(lambda own: own.diff().shift())),
    ],
)
def test_lags_stay_within_groups(data, library, code, truth):
    data.loc[7, "x"] = data.loc[[3, 50, 51, 60, 70, 80, 90, 100], "firm"] = np.nan
    frame = LIBRARIES[library](pa.table(data))
    for own, by, keys in [
        ("", "firm", ["firm"]),
        (", by=firm", None, ["firm"]),
        (", by=[g, site]", "site", ["g", "site"]),
    ]:
        fit = ols(f"y ~ {code.format(own)}", frame, by=by)
        lagged = data.assign(x=truth(data.groupby(keys, dropna=False).x))
        close(fit.resid, ols("y ~ x", lagged, by=by).resid)
        close(fit.predict(frame, by=by), fit.fitted)
    close(mf.ols(f"y ~ {code.format('')}", frame).coef, direct_fit(truth(data.groupby(lambda _: 0).x), data.y).coef)


def test_a_lag_of_labels_and_of_the_response(data):
    lagged = data.assign(**data.groupby("site")[["y", "g"]].shift().add_prefix("last_"))
    close(mf.ols("y ~ lag(y) + lag(g)", data, by="site").coef, mf.ols("y ~ last_y + last_g", lagged, by="site").coef)


def test_a_lag_in_windows_and_in_a_random_term(data):
    lagged = data.assign(x=data.groupby("site").x.shift())
    close(ols("y ~ lag(x)", data, by="site", window=9).coef, ols("y ~ x", lagged, by="site", window=9).coef)
    with quiet():
        fit, truth = (mf.mixed(f"y ~ (0 + {x} | g)", d, by="site") for x, d in (("lag(x)", data), ("x", lagged)))
    close(fit.loglik, truth.loglik)


def smoothed(values):
    values = np.asarray(values)
    return values + np.r_[0, values[:-1]]


NEIGHBOURS = ["x.shift()", "np.cumsum(x)", "x.rolling(3).mean()", "I(x - x.diff(2))", "smoothed(x)"]
WHOLE_FRAME = ["I(x - x.mean())", "x.rank()", "I(x / np.max(x))"]
OWN_GROUP = ["lag(x)", "diff(x, by=g)", "x.groupby(site).cumsum()"]
LEARNT = ["scale(x)", "I(x - mean(x))", "poly(x, 2)", "ns(x, 3)"]
OWN_ROW = ["np.tanh(x)", "x.clip(-1, 1)", "x.map(lambda v: v * v)", "ns(x, knots=0, Boundary.knots=c(-2, 2))"]


@pytest.mark.parametrize("code", NEIGHBOURS)
def test_code_that_reads_another_groups_rows_warns(data, code):
    mf.ols(f"y ~ {code}", data)
    for rows in (data, data.sort_values("site")):
        with pytest.warns(mf.FitWarning, match="reads neighbouring rows"):
            mf.ols(f"y ~ {code}", rows, by="site")


@pytest.mark.parametrize("code", WHOLE_FRAME + OWN_GROUP + LEARNT + OWN_ROW)
def test_other_code_is_quiet_under_groups(data, code):
    assert mf.ols(f"y ~ {code}", data, by="site").status.tolist() == [0, 0]


@pytest.mark.parametrize("code", NEIGHBOURS + WHOLE_FRAME + OWN_GROUP)
def test_an_accumulator_refuses_code_that_reads_other_rows(data, code):
    with pytest.raises(ValueError, match="depends on the other rows"):
        mf.Accumulator().add(f"y ~ {code}", data)


@pytest.mark.parametrize("code", NEIGHBOURS + WHOLE_FRAME + OWN_GROUP + LEARNT)
def test_dask_refuses_that_and_what_is_learnt(data, code):
    with pytest.raises(ValueError, match="depends on the other rows"):
        manyfit.dask.ols(f"y ~ {code}", dd.from_pandas(data, 2))


@pytest.mark.parametrize("code", OWN_ROW)
def test_code_on_its_own_row_is_the_same_in_parts(data, code):
    formula = f"y ~ {code} + offset(o)"
    truth = mf.ols(formula, data)
    in_chunks = mf.Accumulator().add(formula, data[:50]).add(formula, data=data[50:]).fit()
    for fit in (in_chunks, manyfit.dask.ols(formula, data=dd.from_pandas(data, 3))):
        close(fit.predict(data), truth.fitted)


@pytest.mark.parametrize("groups", [2, 8])
def test_a_function_that_reads_neighbours_is_found_in_a_panel_sorted_by_time(rng, groups):
    def previous(values):
        return values.shift()

    data = {"y": rng.normal(size=3000), "x": rng.normal(size=3000), "g": np.arange(3000) % groups}
    with pytest.warns(mf.FitWarning, match="reads neighbouring rows"):
        mf.ols("y ~ previous(x)", data, by="g")


@pytest.mark.parametrize(
    "function",
    [
        lambda v: v - v.min(),
        lambda v: v / v.max(),
        lambda v: pd.cut(v, 2, labels=False),
        lambda v: v.fillna(v.mean()),
        lambda v: v.ffill(),
    ],
)
def test_a_chunk_is_refused_though_any_half_of_it_gives_the_same(rng, function):
    x = np.where(np.arange(30_000) == 777, np.nan, 1 + np.arange(30_000) % 4)
    with pytest.raises(ValueError, match="depends on the other rows"):
        mf.Accumulator().add("y ~ function(x)", {"y": rng.normal(size=len(x)), "x": x})


def test_new_rows_without_their_groups_draw_a_warning_from_a_lag(rng):
    data, groups = pd.DataFrame(rng.normal(size=(20, 2)), columns=["y", "x"]), np.arange(20) % 2
    fit = mf.ols("y ~ lag(x)", data, by=groups)
    with pytest.warns(mf.FitWarning, match="take them for one series"):
        fit.predict(data)
    close(fit.predict(data, by=groups), fit.fitted)
    close(fit.group(1).predict(data[1::2]), fit.fitted[1::2])
