from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from libraries import FRAME_TYPES
from truth import close, ols

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    columns = {name: rng.normal(size=60) for name in ("y", "y2", "x")}
    return pd.DataFrame(columns | {"g": list("ab") * 30, "t": [3, 3, 5] * 20})


def test_tidy_and_glance(data):
    fit = mf.ols("y + y2 ~ x", data, by=["g", "t"])
    tidy, glance = fit.tidy(), fit.glance()
    assert list(tidy) == ["g", "t_key", "response", "term", "coef", "se", "t", "p", "log10p", "estimable"]
    assert tidy.index.tolist() == list(range(16))
    assert tidy.iloc[7, :4].tolist() == ["a", 5, "y2", "x"]
    close(tidy.iloc[7].coef, mf.ols("y2 ~ x", data[(data.g == "a") & (data.t == 5)]).coef[1])
    assert list(glance)[:4] == ["g", "t", "response", "nobs"]
    for name in list(glance)[3:]:
        close(glance[name], getattr(fit, name).ravel())
    pd.testing.assert_frame_equal(fit.group(("a", 5)).tidy(), tidy[4:8].reset_index(drop=True))
    tidy.loc[0, "coef"] = 99
    assert fit.coef[0, 0, 0] != 99


@pytest.mark.parametrize("backend", FRAME_TYPES)
def test_what_identifies_a_fit(rng, backend):
    def columns(fit):
        table = fit.glance(backend=backend)
        assert isinstance(table, FRAME_TYPES[backend])
        table = table if backend == "pandas" else table.to_pandas()
        return table.loc[:, :"nobs"].iloc[:, :-1].to_dict("list")

    stack = mf.ols(rng.normal(size=(2, 3, 9, 1)), rng.normal(size=9))
    assert columns(stack[:, 1:]) == {"fit0": [0, 0, 1, 1], "fit1": [1, 2, 1, 2]}
    assert columns(stack[:0]) == {"fit0": [], "fit1": []}
    assert columns(mf.ols(np.arange(9), rng.normal(size=(9, 2)))) == {"response": [0, 1]}
    assert columns(mf.ols(np.arange(9), rng.normal(size=(9, 1, 2)))) == {"response0": [0, 0], "response1": [0, 1]}
    assert columns(mf.ols(np.arange(9), rng.normal(size=9))) == {}
    assert len(mf.info().tidy(backend=backend)) == 1


def test_summary_of_one_fit(data):
    fit = ols("y ~ x + y2 + I(2 * y2)", data.assign(y=data.y + 1e9 * data.x))
    lines = fit.summary().splitlines()
    assert lines[0] == "Least squares: y ~ x + y2 + I(2 * y2)"
    assert lines[2].split() == ["Estimate", "Std.", "Error", "t", "value", "Pr(>|t|)"]
    close(np.array(lines[3].split()[1:5], float), [fit.coef[0], fit.se[0], fit.t[0], fit.p[0]], rtol=5e-3)
    assert lines[4].endswith(f"e{int(np.floor(fit.log10p[1]))}  ***")
    assert (lines[5].endswith("not estimable"), lines[6].endswith("aliased")) == (True, True)
    assert "on 57 degrees of freedom" in repr(fit)
    assert "RANK_DEFICIENT" in repr(fit)


def test_digest_of_a_batch(rng):
    y = rng.normal(size=(30_000, 4))
    y[5] = np.nan
    fit = ols(np.arange(4), y, axis=1)
    text = repr(fit)
    assert "30,000 fits" in text
    assert "1 TOO_FEW_ROWS" in text
    assert len(text.splitlines()) < 12
    assert "0 fits" in repr(fit[:0])
    assert "response = 5" in repr(fit[5])


def test_names_stay_text(data):
    name = "<script>alert(1)</script>\x1b[2J"
    data = data.rename(columns={"x": name, "g": "<i>"}).replace({"a": "<img src=x>"})
    fit = mf.ols(f"y ~ `{name}`", data, by="<i>")
    for shown in (fit, fit[0]):
        tags, parser = set(), HTMLParser()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.feed(shown._repr_html_())
        assert tags == {"div", "p", "b", "br", "table", "thead", "tbody", "tr", "th", "td"}
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "\x1b" not in repr(shown)


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_a_long_table_repeats_its_terms_and_keys(rng, backend):
    fit = mf.ols(rng.normal(size=(400_004, 2)), rng.normal(size=400_004), by=np.arange(400_004) // 4)
    table = fit.tidy(backend=backend)
    assert np.asarray(table["term"]).tolist() == list(fit.names) * 100_001
    np.testing.assert_array_equal(np.asarray(table["group"]), np.arange(100_001).repeat(3))
    np.testing.assert_array_equal(np.asarray(table["p"]), fit.p.ravel())


def test_writing_to_a_table_changes_neither_the_fit_nor_another_column(rng):
    fit = mf.ols(rng.normal(size=(5, 9, 2)), rng.normal(size=(5, 9)))
    for make in (fit.tidy, fit.glance, fit.table, fit.contrast("x0").tidy):
        table, before = make(), make().copy(deep=True)
        for name in table.select_dtypes("number"):
            pd.testing.assert_series_equal(table[name], before[name])
            table.loc[0, name] = -7
        pd.testing.assert_frame_equal(make(), before)


@pytest.mark.filterwarnings("error")
def test_a_wide_table_takes_more_columns_quietly(rng):
    table = mf.ols(rng.normal(size=(100, 60)), rng.normal(size=(100, 3))).table()
    table["new"] = 1
    assert table.reset_index()["new"].tolist() == [1, 1, 1]
