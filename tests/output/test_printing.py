"""Printed tables, read back and compared with statsmodels' and SciPy's numbers."""

import re
from html.parser import HTMLParser

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.anova import anova_lm

import manyfit as mf
from every_result import DATA, RESULTS, batch
from truth import close, ols

pytestmark = pytest.mark.portable


def header(text):
    return re.split(r"\s{2,}", repr(text).splitlines()[2].strip())


def numbers(text, label):
    """Those on the line that starts with the label."""
    (line,) = (line for line in repr(text).splitlines()[3:] if line.lstrip().startswith(f"{label} "))
    return np.array([word for word in line.split()[len(label.split()) :] if word.strip("*.")], float)


def printed(got, want):
    close(got, np.array(want, float), rtol=5e-3, atol=0)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
@pytest.mark.parametrize("kind", [1, 2])
def test_anova_has_mean_squares_and_the_residual_line(kind, unit):
    data = DATA.assign(v=DATA["v"] * unit)
    table, want = (
        mf.ols("v ~ kind + x + z", data).anova(kind),
        anova_lm(smf.ols("v ~ kind + x + z", data).fit(), typ=kind),
    )
    want["mean_sq"] = want["sum_sq"] / want["df"]
    assert header(table) == ["Df", "Sum Sq", "Mean Sq", "F value", "Pr(>F)"]
    for term in ("kind", "x", "z"):
        printed(numbers(table, term), want.loc[term, ["df", "sum_sq", "mean_sq", "F", "PR(>F)"]])
    printed(numbers(table, "Residuals"), want.loc["Residual", ["df", "sum_sq", "mean_sq"]])


def test_compare_has_a_line_for_each_model():
    formulas = ["y ~ x", "y ~ x + kind", "y ~ x + kind + z"]
    table = mf.compare(*(mf.ols(formula, DATA) for formula in formulas))
    theirs = [smf.ols(formula, DATA).fit() for formula in formulas]
    want = anova_lm(*theirs)
    printed(numbers(table, "1"), [142, theirs[0].ssr])
    ratio = theirs[2].compare_lr_test(theirs[1])[:2]
    printed(numbers(table, "3"), [*want.iloc[2, :4], *ratio, *want.iloc[2, 4:]])
    assert repr(table).endswith("Model 2: y ~ x + kind\nModel 3: y ~ x + kind + z")


def test_contrast_and_f_test():
    fit, theirs = mf.ols("y ~ x + z", DATA, cov="HC1"), smf.ols("y ~ x + z", DATA).fit(cov_type="HC1", use_t=True)
    table, want = fit.contrast(["x - z", "z"], 1, level=0.9), theirs.t_test("x - z = 1")
    assert header(table) == ["contrast", "Estimate", "Std. Error", "df", "5%", "95%", "t value", "Pr(>|t|)"]
    row = [want.effect, want.sd, 141, *want.conf_int(0.1)[0], want.tvalue, want.pvalue]
    printed(numbers(table, "x - z"), [np.ravel(value)[0] for value in row])
    assert repr(table).endswith("Null hypothesis: estimate=1\nStandard errors: HC1")

    table, want = fit.f_test("x = 1, z"), theirs.f_test("x = 1, z = 0")
    assert header(table) == ["Df", "Den. Df", "F value", "Pr(>F)"]
    printed(numbers(table, "2"), [141, want.fvalue, want.pvalue])
    assert "Null hypothesis: x = 1, z = 0" in repr(table)


def test_a_scan_shows_its_tests_or_the_strongest(rng):
    want = stats.linregress(DATA["z"], DATA["y"])
    shown = numbers(mf.scan(DATA[["x", "z"]], DATA["y"]), "z")
    printed(shown, [want.slope, want.stderr, 142, want.slope / want.stderr, want.pvalue])
    candidates = rng.normal(size=(144, 500))
    candidates[:, 321] += DATA["y"]
    lines = repr(mf.scan(candidates, DATA["y"])).splitlines()
    assert (lines[3].split()[0], len(lines), lines[-1]) == ("321", 25, "The 20 largest |t| of 500; see tidy()")


def test_a_p_value_beyond_the_range_of_floats_is_not_printed_as_zero(rng):
    x = rng.normal(size=400)
    fit = mf.ols(x, x + 1e-3 * rng.normal(size=400))
    assert f"e{int(np.floor(fit.log10p[1]))}  ***" in repr(fit.contrast("x0"))
    assert "<1e-300  ***" in repr(fit.f_test("x0"))


def test_a_batch_of_records_shows_its_first_fits_whole(rng):
    text = repr(mf.ols(rng.normal(size=(5000, 9, 2)), rng.normal(size=(5000, 9))).anova())
    assert "5,000 fits" in text
    assert text.count("Residuals") == 6
    assert text.endswith("... and 14,982 more rows; see tidy()")


@pytest.mark.parametrize(
    ("options", "lines"),
    [
        ({}, ["on 3 and 128 degrees of freedom", "12 rows dropped"]),
        ({"weights": 1.0 * (DATA.index > 2)}, ["on 3 and 126 degrees of freedom", "14 rows dropped"]),
        ({"cov": mf.Cluster("firm")}, ["on 3 and 23 degrees of freedom", "clustered (24 clusters)"]),
        ({"cov": mf.Cluster("firm", DATA.index % 9)}, ["on 3 and 8 degrees", "two ways (24 and 9 clusters)"]),
        ({"cov": mf.HAC()}, ["Newey-West (4 lags)"]),
        ({"cov": mf.HAC(1)}, ["Newey-West (1 lag)"]),
        ({"cov": mf.KnownSigma(2)}, ["on 3 and Inf degrees of freedom", "z value", "known sigma"]),
    ],
)
def test_a_summary_says_what_is_in_use(options, lines):
    text = ols("v ~ x + kind", DATA, **options).summary()
    assert [line for line in lines if line not in text] == []


def test_a_summary_counts_the_rows_of_its_own_fit():
    fit = ols("y + v ~ x", DATA[:130], by="site", cov=mf.Cluster("firm"))
    assert "dropped" not in fit.response("y").summary()
    assert "\n2 rows dropped" in fit.group("east").response("v").summary()
    assert "Up to 4 rows per fit dropped" in fit.summary()
    assert "clustered (6 to 8 clusters)" in fit.summary()
    assert "\n1 row dropped" in ols("v ~ x", DATA, window=mf.Window(9, min_obs=3))[30].summary()


def test_an_accumulator_does_not_guess_the_rows_dropped():
    total = mf.Accumulator().add("v ~ x", DATA[:100]).add("v ~ x", DATA[100:]).remove("v ~ x", DATA[:90])
    assert "dropped" not in total.fit().summary()


def shown_things():
    yield from (make() for make in RESULTS.values())
    fit = batch("ols")
    for part in (fit, fit[0, 0], fit[:0]):
        yield from (part.anova(), part.contrast("x, z"), part.contrast("x"), part.f_test("kind"))
        yield from (part.confidence_region([1, 2]), part.predict_interval(DATA))
    yield from (fit.influence(), fit[0, 0].influence())
    yield from (batch("ridge").path, batch("pcr")[0, 0].path, batch("select")[0, 0], batch("gee").anova(), mf.info())


def test_everything_prints_briefly_as_text_and_as_html():
    for shown in shown_things():
        lines, html = repr(shown).splitlines(), shown._repr_html_()
        assert 1 <= len(lines) < 40
        assert "<table>" in html


def test_names_stay_text_in_every_table():
    name = "<script>\x1b[2J"
    data = DATA.rename(columns={"x": name, "site": "<i>"}).replace({"north": "<img src=x>"})
    formula = f"y ~ `{name}` + z"
    fit = mf.ols(formula, data, by="<i>")
    records = [fit.anova(), fit[0].contrast(name), fit.f_test(name), mf.compare(mf.ols("y ~ z", data, by="<i>"), fit)]
    for shown in [*records, mf.scan(data[[name]], data["y"]), mf.select(formula, data), mf.lars(formula, data)]:
        tags, parser = set(), HTMLParser()
        parser.handle_starttag = lambda tag, _, tags=tags: tags.add(tag)
        parser.feed(shown._repr_html_())
        assert tags <= {"div", "p", "b", "br", "table", "thead", "tbody", "tr", "th", "td"}
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "\x1b" not in repr(shown)


def test_keys_print_as_they_were_given():
    data = DATA.assign(day=DATA["day"].iloc[0], log10p=DATA["site"])
    test = mf.ols("y ~ x", data, by=["day", "log10p"]).f_test("x")
    assert "2020-01-01 00:00:00+09:00  north" in repr(test)
