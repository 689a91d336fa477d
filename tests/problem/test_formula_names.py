"""Any name of a column, in any place of a formula."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import manyfit as mf
from libraries import LIBRARIES
from truth import close, direct_fit

pytestmark = pytest.mark.portable

BARE = ["Sepal.Length", "x.1", "x.real", ".hidden", "class", "in", "lambda", "None", "größe", "µg", "価格", "x°", "xx"]
BARE += ["log", "np", "C", "I", "mean", "T", "e", "a", "real", "__column0", "1e3x"]
QUOTED = [
    "net sales",
    "2020",
    "1",
    "0",
    "a:b",
    "a + b",
    "x~y",
    "(",
    "it's",
    'a"b',
    "True",
    "*",
    "^x$",
    "#",
    "a\\b",
    ".",
]


def columns_with(name, rng):
    columns = {own: rng.uniform(1, 3, 40) for own in ("y", "x", name)}
    return columns | {"g": rng.choice(["a", name, "zzz"], 40)}


def spellings():
    return [(name, name) for name in BARE] + [(name, f"`{name}`") for name in BARE[:5] + QUOTED] + [("a`b", "Q('a`b')")]


@pytest.mark.parametrize(("name", "spelled"), spellings())
def test_a_name_works_in_every_place(rng, name, spelled):
    columns = columns_with(name, rng)
    data = LIBRARIES[rng.choice(list(LIBRARIES)) if len(name) % 2 else "polars lazy"](pa.table(columns))
    x, y, own, is_level = columns["x"], columns["y"], columns[name], columns["g"] == name
    fit = mf.ols(f"y ~ {spelled} + x:{spelled} + np.log({spelled}) + I({spelled} / x * (g == {name!r}))", data)
    truth = direct_fit(np.c_[own, np.log(own), own / x * is_level, x * own], y)
    close(fit.coef, truth.coef, 1e-7)
    close(fit.predict(data), truth.fitted, 1e-7)
    close(mf.ols(f"log({spelled}) ~ . - g", data).coef, direct_fit(np.c_[y, x], np.log(own)).coef)
    close(mf.ols(f"{spelled} ~ x", data).coef, direct_fit(x, own).coef)
    assert mf.ols(f"y ~ . - {spelled} - g", data).names == ("Intercept", "x")


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("left", ["scale(y)", "I(y - y.mean())", "Q('y')", "center(log(`y`))", "y / 2"])
def test_a_dot_is_the_columns_that_nothing_else_uses(rng, library, left):
    columns = {name: rng.uniform(1, 2, 30) for name in ("y", "yy", "mean", "scale", "log", "w")}
    columns |= {"site": np.zeros(30, int), "firm": np.arange(30) % 5, "t": np.arange(30)}
    data = LIBRARIES[library](pa.table(columns))
    fit = mf.ols(f"{left} ~ .", data, by="site", weights="w", cov=mf.Cluster("firm"), window=mf.Window(20, on="t"))
    assert fit.names == ("Intercept", "yy", "mean", "scale", "log")


def test_an_attribute_or_a_keyword_is_not_a_column(rng):
    data = pd.DataFrame({name: rng.normal(size=40) for name in ("y", "x", "abs", "month", "df", "upper")})
    data["t"] = pd.date_range("2020-01-01", periods=40, freq="10D")
    data.loc[:20, ["abs", "month", "df", "upper"]] = np.nan
    fit = mf.ols("y ~ x.abs() + I(t.dt.month) + x.clip(upper=1) + ns(days(t), df=1)", data)
    assert fit.nobs == 40
    close(fit.rss, direct_fit(np.c_[data.x.abs(), data.t.dt.month, data.x.clip(upper=1), range(40)], data.y).rss)


def test_one_text_is_read_afresh_for_each_frame_and_caller(rng):
    x, y, column = rng.normal(size=(3, 20))
    for k in (2, 3):
        close(mf.ols("y ~ I(x * k)", {"x": x, "y": y}).coef, direct_fit(x * k, y).coef)
        close(mf.ols("y ~ I(x * k)", {"x": x, "y": y, "k": column}).coef, direct_fit(x * column, y).coef)


def test_columns_named_by_numbers(rng):
    data = pd.DataFrame(rng.normal(size=(20, 3)), columns=[0, 1, 2020])
    close(mf.ols("`0` ~ `1` + I(`2020` + 1)", data).coef, direct_fit(np.c_[data[1], data[2020] + 1], data[0]).coef)
    with pytest.raises(ValueError, match="write `2020` for the column"):
        mf.ols("`0` ~ 2020", data)


def test_a_name_that_needs_quotes_is_shown_with_them(rng):
    with pytest.raises(ValueError, match="write `net sales`"):
        mf.ols("y ~ net sales", columns_with("net sales", rng))


def test_a_level_of_the_index_is_a_column_unless_one_hides_it(rng):
    flat = pd.DataFrame({"firm": np.arange(60) % 3, "year": np.arange(60) // 3})
    flat[["y", "x"]] = rng.normal(size=(60, 2))
    indexed = flat.set_index(["firm", "year"])
    options = {"by": "firm", "cov": mf.Cluster("year"), "window": mf.Window(9, on="year")}
    fit, truth = (mf.ols("y ~ x + I(year ** 2)", data, **options) for data in (indexed, flat))
    np.testing.assert_array_equal(fit.se, truth.se)
    close(mf.ols("y ~ x + C(firm)", indexed).predict(indexed), mf.ols("y ~ x + C(firm)", flat).fitted)
    close(mf.mixed("y ~ x + (1 | year)", indexed.assign(y=indexed.y + flat.year.to_numpy())).nobs, 60)
    assert mf.ols("y ~ .", indexed).names == ("Intercept", "x")
    close(mf.ols("y ~ year", indexed.assign(year=indexed.x)).coef, direct_fit(flat.x, flat.y).coef)
