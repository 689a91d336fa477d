"""The types in which code sees columns, and what it does with gaps, infinities and series."""

import datetime  # noqa: F401
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import manyfit as mf
from libraries import LIBRARIES
from truth import close, direct_fit, ols

pytestmark = pytest.mark.portable

N, NAN = 48, np.nan
ORDER = ["low", "mid", "high"]
_rng = np.random.default_rng(11)
x, y, z = _rng.uniform(0.5, 5, (3, N))
flag, other = 1.0 * (_rng.random((2, N)) < 0.5)
count, rank, day = _rng.integers(100, 127, N) * 1.0, _rng.integers(0, 3, N) * 1.0, 19_000.0 + 9 * np.arange(N)
for _gap, _column in enumerate((x, flag, count, rank, day)):
    _column[[_gap + 1, _gap + 20]] = NAN


def nullable(values, dtype):
    return pa.array(np.nan_to_num(values).astype(dtype), mask=np.isnan(values))


TABLE = pa.table(
    {
        "y": y,
        "x": nullable(x, float),
        "z": z,
        "flag": nullable(flag, bool),
        "other": other.astype(bool),
        "count": nullable(count, np.int8),
        "level": pa.DictionaryArray.from_arrays(nullable(rank, np.int8), ORDER, ordered=True),
        "text": pa.array(ORDER).take(nullable(rank, np.int8)),
        "t": nullable(day, np.int32).cast(pa.date32()),
    }
)
DATA = TABLE.to_pandas()


def frame_in(library):
    data = LIBRARIES[library](TABLE)
    if "polars" not in library:
        return data
    import polars as pl

    return data.with_columns(pl.col("level").cast(pl.String).cast(pl.Enum(ORDER)))


def where_known(values, *sources):
    return np.where(np.isnan(sum(sources)), NAN, values)


def values_of(code, data):
    """The column that a term gives, from a fit's predictions."""
    fit = mf.ols(f"y ~ 0 + {code}", data)
    close(fit.predict(data), fit.fitted)
    return fit.fitted / fit.coef[0]


CODE = {
    "I(-flag * x)": -flag * x,
    "I(flag + other)": flag + other,
    "I(flag - other + flag * other / 2)": flag - other + flag * other / 2,
    "exp(flag)": np.exp(flag),
    "np.add(flag, other)": flag + other,
    "I(~flag)": 1 - flag,
    "I(!x > 2)": where_known(x <= 2, x),
    "I(flag & other)": np.where(other == 0, 0, flag),
    "I(flag | other)": np.where(other == 1, 1, flag),
    "I(flag ^ other)": np.abs(flag - other),
    "I(-x^2 + 2^other)": -(x**2) + 2**other,
    "I(count * count)": count**2,
    "I(count ** -1)": 1 / count,
    "I(x ** 0)": where_known(1, x),
    "I(level > 'low')": where_known(rank > 0, rank),
    "I(level.between('mid', 'high'))": where_known(rank > 0, rank),
    "I(ordered(text, c('high', 'low', 'mid')) < 'mid')": where_known(rank != 1, rank),
    "as.numeric(level)": rank + 1,
    "I(text > 'low')": where_known(rank == 1, rank),
    "I(text != 'low')": where_known(rank != 0, rank),
    "I(text.isin(['low', 'high']))": where_known(rank != 1, rank),
    "I(text.str.startswith('l'))": where_known(rank == 0, rank),
    "I(level.map({'low': 1, 'mid': 5, 'high': 2}))": where_known(1 + 4 * (rank == 1) + (rank == 2), rank),
    "I(log(x) > 1)": where_known(x > np.e, x),
    "I(1 < x < 3)": where_known((x > 1) & (x < 3), x),
    "x.gt(2)": where_known(x > 2, x),
    "x.astype(int)": np.trunc(x),
    "np.where(x > 2, z, 1)": where_known(np.where(x > 2, z, 1), x),
    "ifelse(other, x, 7)": np.where(other == 1, x, 7),
    "np.select([x > 3, x > 2], [3, 2], 1)": where_known(1 + (x > 2) + (x > 3), x),
    "np.digitize(x, [0, 2])": where_known(1 + (x >= 2), x),
    "x.apply(lambda v: 1 if v > 2 else 3)": where_known(np.where(x > 2, 1, 3), x),
    "pmin(x, z, 4)": np.minimum(np.minimum(x, z), 4),
    "pmax(x, z, na.rm = TRUE)": np.fmax(x, z),
    "x.fillna(9)": np.nan_to_num(x, nan=9),
    "is.na(count)": np.isnan(count),
    "log(x, 3)": np.log(x) / np.log(3),
    "I((x - mean(x)) / sd(x))": (x - np.nanmean(x)) / np.nanstd(x, ddof=1),
    "days(t)": day,
    "I(t > '2022-06-01')": where_known(day > 19_144, day),
    "I(t != datetime.date(2022, 1, 26))": where_known(day != 19_018, day),
    "I(t >= datetime.date(2022, 1, 26))": where_known(day >= 19_018, day),
    "I(t.dt.date == '2022-01-26')": where_known(day == 19_018, day),
    "t.isin([datetime.date(2022, 1, 26)])": where_known(day == 19_018, day),
    "days(t - datetime.date(2022, 1, 8))": day - 19_000,
    "I([v > 2 for v in x])": where_known(x > 2, x),
    "I([max(1, v) - b for v, b in zip(x, flag)])": np.maximum(1, x) - flag,
    "I([v if isinstance(v, str) else 'low' for v in text] == text.fillna('low'))": np.ones(N),
    "I(list(map(lambda v: 1 + (v > 2), x)))": where_known(1 + (x > 2), x),
    "I(sum(own for own in [x, z]))": x + z,
    "np.vstack([x, z]).T.sum(axis=1)": x + z,
    "other.apply(lambda v: 1 if v is True else 3)": 3 - 2 * other,
    "flag.apply(np.exp)": np.exp(flag),
    "I(text.map(lambda v: len(v) if isinstance(v, str) else 9))": np.nan_to_num(3 + (rank // 2), nan=9),
    "I([v if v == v else 9 for v in x])": np.nan_to_num(x, nan=9),
    "I([v in {datetime.date(2022, 1, 26)} for v in t])": where_known(day == 19_018, day),
    "as.integer(x + 1L)": np.trunc(x + 1),
    "as.numeric(as.character(factor(count)))": count,
    "as.numeric(factor(flag, levels = c('TRUE', 'FALSE')))": 2 - flag,
    "I(t.dt.day_of_week > 4)": where_known((day + 3) % 7 > 4, day),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_code_gives_the_same_from_every_library(library):
    data = frame_in(library)
    for code, expected in CODE.items():
        np.testing.assert_allclose(values_of(code, data), expected, 1e-9, 1e-12, err_msg=code)


def test_code_gives_the_same_for_one_new_row_and_after_storing(tmp_path):
    """By itself, a row has other categories, and a gap has no type."""
    for code, expected in CODE.items():
        fit = mf.ols(f"y ~ 0 + {code}", DATA)
        fit.save(tmp_path / "fit")
        for copy in (mf.load(tmp_path / "fit", trust=True), pickle.loads(pickle.dumps(fit))):
            found = [copy.predict(TABLE[row : row + 1].to_pydict())[0] for row in range(6)]
            np.testing.assert_allclose(found, expected[:6] * fit.coef[0], 1e-9, 1e-12, err_msg=code)


@pytest.mark.parametrize(
    "term", ["bs(x, df=4)", "bs(x, df=2, degree=0)", "ns(x, 3)", "cr(x, df=3)", "poly(x, 2)", "haar(x, 2)", "x:other"]
)
def test_a_basis_or_a_product_keeps_gaps_and_infinities(term):
    close(np.isnan(ols(f"y ~ {term}", DATA).resid), np.isnan(x))
    row = np.flatnonzero((other == 0) & ~np.isnan(x))[0]
    fit = ols(f"y ~ {term}", DATA.assign(x=DATA.x.mask(DATA.index == row, np.inf)), by=np.arange(N) == row)
    assert (fit.status & mf.Status.NONFINITE != 0).tolist() == [False, True]


@pytest.mark.parametrize("term", ["I(x * 0)", "I(x - x)", "scale(x)", "sin(x)", "I(1 / (z - z[0]))", "offset(x)"])
def test_an_infinity_does_not_pass_for_a_gap(term):
    fit = ols(f"y ~ {term}", DATA.assign(x=DATA.x.mask(DATA.index == 0, np.inf)))
    assert fit.status & mf.Status.NONFINITE


@pytest.mark.parametrize("term", ["log(x - 2)", "I((x - 2) ** 0.5)", "I(sqrt(x - 2) > 1)", "cut(x, c(2, 3, 9))"])
def test_a_gap_that_code_makes_is_counted(term):
    with pytest.warns(mf.FitWarning, match=f"is NaN in {np.sum(x < 2)} row"):
        assert mf.ols(f"y ~ {term}", DATA).nobs == np.sum(x > 2)


def test_a_gap_that_code_does_not_choose_draws_no_warning():
    close(
        values_of("ifelse(x > 2, log(x - 2), 0)", DATA), where_known(np.log(np.where(x > 2, x - 2, 1)), x), atol=1e-12
    )


def test_a_gap_has_no_code():
    close(np.isnan(mf.ols("y ~ I(pd.factorize(text)[0])", DATA).resid), np.isnan(rank))


def test_new_rows_get_the_fitted_dates_type_and_zone():
    times = pd.date_range("2021-03-01", periods=N, freq="7h", tz="America/New_York")
    data = DATA.assign(t=times)
    fit = mf.ols("y ~ I(t.dt.hour) + I(t > '2021-03-05') + t.isin(['2021-03-01 07:00'])", data)
    close(fit.coef, direct_fit(np.c_[times.hour, times > "2021-03-05", np.arange(N) == 1], y).coef)
    for same in (times.tz_convert("UTC"), times.tz_localize(None), [own.isoformat() for own in times]):
        close(fit.predict(data.assign(t=same)), fit.fitted)
    with pytest.raises(ValueError, match="ISO 8601"):
        fit.predict(data.assign(t="9/1/2020"))
    with pytest.raises(ValueError, match="with and without a time zone"):
        mf.ols("y ~ I(t == naive)", data.assign(naive=times.tz_localize(None)))


def test_levels_that_code_makes():
    assert mf.ols("y ~ C(other.cumsum() // 15)", DATA).names[1].endswith("[T.1]")
    names = mf.ols("y ~ 0 + relevel(relevel(text, 'mid'), 'low')", DATA).names
    assert [name.partition("[")[2] for name in names] == ["low]", "mid]", "high]"]
    assert mf.ols("y ~ I(x**2) + x - I(x^2)", DATA).names == ("Intercept", "x")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("I(x > 1 & z < 2)", "put comparisons in parentheses"),
        ("I(count | flag)", "put comparisons in parentheses"),
        ("I(~count)", r"~\(x > 0\)"),
        ("I(flag and other)", "write &, | and ~"),
        ("I(flag && other)", "write & for"),
        ("max(x, 1)", r"pmax\(\)"),
        ("I(x %% 2)", "write % for"),
        ("I(text == 1)", "does not apply to text"),
        ("I(text * x)", "does not apply to text"),
        ("I(factor(text) > 'low')", "needs an order"),
        ("I(level > 'top')", "no place in the order"),
        ("sqrt(t)", "could not evaluate"),
        ("I(t > '01/02/2024')", "ISO 8601"),
        ("I(days(t) - days('01/02/2024'))", "ISO 8601"),
        ("I(x[1000])", "could not evaluate"),
        ("poly(x, z)", "takes one column"),
        ("poly(x, z, degree=2)", "takes one column"),
        ("cut(x)", r": cut\(\) missing"),
        ("I(np.arange(200)[count])", r"astype\(int\)"),
        ("I(cbind(x, z) / 2)", "put it inside"),
        ("t.dt.year", r"write I\(t.dt.year\)"),
        ("offset()", r"offset\(\) is empty"),
        ("rank", "add it to the frame"),
        ("offset(rank)", "add it to the frame"),
        ("poly(other, 2)", "distinct values"),
        ("tanh(x)", r"np.tanh\(\)"),
        ("C(text, 'mid')", r"contr.treatment\('mid'\)"),
    ],
)
def test_wrong_code(code, message):
    with pytest.raises(ValueError, match=message):
        mf.ols(f"y ~ {code}", DATA)


def test_text_is_a_date_only_in_iso_8601():
    dates = DATA.t.astype("M8[s]")
    close(values_of("days(t)", DATA.assign(t=dates.dt.strftime("%Y-%m-%d"))), day)
    with pytest.raises(ValueError, match="'08/01/2022' is not an ISO 8601 date"):
        mf.ols("y ~ days(t)", DATA.assign(t=dates.dt.strftime("%d/%m/%Y")))


@pytest.mark.parametrize(
    ("labels", "kind"),
    [
        (["12.50 EUR", "3.10 EUR", "7 EUR"], "amounts"),
        (["R$ 1.200,50", "R$ 3,10", "R$ 7"], "amounts"),
        (["2024-01-31", "2024-02-29", "2024-03-31"], "dates"),
        (["1/2/2024", "1/3/2024", "12/3/2024"], "dates"),
        (["Jan 2024", "Feb 2024", "Mar 2024"], "dates"),
    ],
)
def test_text_like_money_or_dates_warns_unless_it_is_in_c(labels, kind):
    data = {"y": y, "the text": labels * (N // 3)}
    with pytest.warns(mf.FitWarning, match=rf"looks like {kind}.*C\(`the text`\)"):
        mf.ols("y ~ `the text`", data)
    assert mf.ols("y ~ C(`the text`)", data).rank == 3


def test_ordinary_labels_with_digits_draw_no_warning():
    assert mf.ols("y ~ g", {"y": y, "g": ["A1", "site 12", "Q3", "18-24"] * (N // 4)}).rank == 4


def test_patsys_transforms_keep_their_state():
    from patsy.builtins import Treatment, standardize  # noqa: F401

    fit = mf.ols("y ~ standardize(z) + C(text, Treatment('mid'))", DATA)
    close(fit.coef, direct_fit(np.c_[(z - z.mean()) / z.std(), where_known(rank == 2, rank), rank == 0], y).coef)
    close(fit.predict(DATA[:3]), fit.fitted[:3])
