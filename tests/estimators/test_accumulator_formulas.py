"""An accumulator gives the fit in memory, or says that it cannot."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
import manyfit.dask
from truth import close, ols, quiet

pytestmark = pytest.mark.portable

ORDER = ["never", "low", "mid", "unused", "high", "top"]
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.from_pandas(frame).with_columns(pl.col("g").cast(pl.String).cast(pl.Enum(ORDER))),
    "pyarrow": pa.table,
}


@pytest.fixture
def data(rng):
    """Its levels come last first, one group lacks the reference, and x drifts far from its first chunk."""
    n = 480
    frame = pd.DataFrame(
        {
            "g": pd.Categorical(np.repeat(["top", "mid", "high", "low"], n // 4), ORDER, ordered=True),
            "h": pd.Categorical(np.where(np.arange(n) < 30, "v", rng.choice(["u", "v"], n))),
            "x": 1990 + np.linspace(0, 30, n) + rng.normal(0, 0.1, n),
            "z": rng.normal(0, 1e9, n),
            "w": rng.uniform(1, 2, n),
            "site": rng.choice(list("pqr"), n),
            "y": rng.normal(size=n),
        }
    )
    frame.loc[(frame["g"] == "low") & (frame["site"] == "r"), "site"] = "p"
    frame.loc[::37, "x"] = frame.loc[::41, "y"] = np.nan
    return frame


def in_chunks(formula, data, size=24, **options):
    total = mf.Accumulator()
    for start in range(0, len(data), size):
        total.add(formula, data[start : start + size], **options)
    return total


def assert_as_in_memory(total, formula, data, rtol=1e-7, **options):
    with quiet():
        got, want = total.fit(), mf.ols(formula, data, **options)
    assert got.names == want.names
    for member in ("coef", "se", "r2", "rank", "nobs", "loglik"):
        close(getattr(got, member), getattr(want, member), rtol, 0 if member == "se" else 1e-15)
    close(got.predict(data[5::9], by=options.get("by")), want.predict(data[5::9], by=options.get("by")), rtol, 1e-8)


WITH_LEVELS = [
    "g",
    "0 + g",
    "g * z",
    "g * h + z:g",
    "z:g:h",
    "0 + z + z:g",
    "C(g, contr.sum) * z",
    "C(g, contr.poly) + C(h, contr.helmert)",
    "C(g, contr.treatment('low')) * h",
    "relevel(g, 'high') + z",
    "cut(x, c(1980, 1995, 2005, 2010, 2050, 2060))",
    "g + g:bs(w, knots=[1.5], lower_bound=1, upper_bound=2, include_intercept=True)",
]


@pytest.mark.parametrize("by", [None, "site"])
@pytest.mark.parametrize("right", WITH_LEVELS)
def test_declared_levels_may_come_in_any_chunk(data, right, by):
    formula = f"y ~ {right}"
    assert_as_in_memory(in_chunks(formula, data, by=by, weights="w"), formula, data, by=by, weights="w")


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("right", ["g * z", "C(g, contr.sum) + h"])
def test_accumulators_with_other_declared_levels_merge(data, library, right, tmp_path):
    formula, frame = f"y ~ {right}", LIBRARIES[library](data)
    parts = [mf.Accumulator().add(formula, frame[start : start + 120], by="site") for start in range(0, 480, 120)]
    parts[0].save(tmp_path / "first.npz")
    total = mf.load(tmp_path / "first.npz", trust=True).merge(pickle.loads(pickle.dumps(parts[3].merge(parts[1]))))
    assert_as_in_memory(total.add(formula, frame[240:360], by="site"), formula, frame, by="site")


def test_a_matrix_of_contrasts_takes_all_the_declared_levels(data):
    data["g"] = data["g"].cat.remove_unused_categories()
    steps = np.tri(4, 3, -1)
    formula = "y ~ C(g, steps)"
    total = mf.Accumulator().add(formula, data[:100]).add(formula, data[100:])
    close(total.fit().coef[1:], np.linalg.lstsq(steps[1:], ols("y ~ g", data).coef[1:])[0])


def test_rows_are_removed_after_new_levels_and_never_of_one_that_was_not_added(data):
    total = mf.Accumulator().add("y ~ g + z", data[:120])
    with pytest.raises(ValueError, match="same columns"):
        total.remove("y ~ g + z", data[120:125])
    total.remove("y ~ g + z", data[:9]).add("y ~ g + z", data[120:]).remove("y ~ g + z", data[9:20])
    assert_as_in_memory(total, "y ~ g + z", data[20:])


def test_categories_in_contrary_orders_declare_nothing(data):
    later = data[120:].assign(g=data["g"].cat.reorder_categories(ORDER[::-1]))
    with pytest.raises(ValueError, match="which the fit does not know"):
        mf.Accumulator().add("y ~ g", data[:120]).add("y ~ g", later)


LEARNT = [
    "center(x)",
    "scale(x) + scale(z)",
    "standardize(log(x)) * g",
    "poly(x, 3) + z",
    "poly(x, 2) * scale(z)",
    "g + g:center(x)",
    "scale(x, center=2000, scale=10) + ns(x, knots=[2000], Boundary.knots=c(1980, 2030))",
]


@pytest.mark.parametrize("by", [None, "site"])
@pytest.mark.parametrize("right", LEARNT)
def test_centres_scales_and_polynomials_are_those_of_all_the_rows(data, right, by, tmp_path):
    formula = f"y ~ {right}"
    in_chunks(formula, data[:240], by=by).save(tmp_path / "half.npz")
    total = mf.load(tmp_path / "half.npz", trust=True).add(formula, data[240:], by=by)
    assert_as_in_memory(total, formula, data, by=by)
    assert_as_in_memory(total.remove(formula, data[100:130], by=by), formula, data.drop(range(100, 130)), 1e-5, by=by)


@pytest.mark.parametrize("term", ["ns(w, 3)", "cut(w, 3)", "I(w - mean(w))", "I(w / sd(w))"])
def test_what_needs_all_the_rows_is_refused_at_the_second_chunk(data, term):
    total = mf.Accumulator().add(f"y ~ {term}", data[:400])
    with pytest.raises(ValueError, match="learns from all the rows") as error:
        total.add(f"y ~ {term}", data[400:])
    assert str(error.value).startswith(term)
    assert_as_in_memory(total, f"y ~ {term}", data[:400])


@pytest.mark.parametrize(
    "formula", ["y ~ cr(w, df=3) - 1", "y ~ bspline(w, 4)", "y ~ I(scale(w) ** 2)", "y ~ z:center(w)", "scale(y) ~ w"]
)
def test_a_transform_that_keeps_the_state_of_the_first_chunk_says_so(data, formula):
    total = mf.Accumulator().add(formula, data[:400])
    total.fit()  # with one chunk there is nothing to warn of
    assert_as_in_memory(total, formula, data[:400])
    with pytest.warns(mf.FitWarning, match="from the first chunk, so this is not the fit of all the rows in memory"):
        assert total.add(formula, data[400:]).fit().nobs == data["y"].count()


@pytest.mark.parametrize("first", [0, 1, 120])
@pytest.mark.parametrize("right", ["scale(year) + center(x)", "g + standardize(year)"])
def test_a_first_chunk_may_be_empty_or_constant(data, first, right):
    data["year"], formula = 2020.0 + np.arange(len(data)) // 120, f"y ~ {right} + z"
    assert_as_in_memory(mf.Accumulator().add(formula, data[:first]).add(formula, data[first:]), formula, data)


def test_a_scale_that_cannot_be_put_right_must_start_from_rows_that_vary(data):
    with quiet(), pytest.raises(ValueError, match="no centre or spread in the first chunk"):
        mf.Accumulator().add("y ~ I(scale(w) ** 2)", data[:1]).add("y ~ I(scale(w) ** 2)", data)


def test_an_empty_chunk_fixes_no_levels(data):
    empty = mf.Accumulator().add("y ~ site", data[:0])
    assert_as_in_memory(mf.Accumulator().add("y ~ site", data).merge(empty), "y ~ site", data)
    with pytest.raises(ValueError, match="same formula"):
        mf.Accumulator().add("y ~ z", data).merge(empty)
    assert_as_in_memory(empty.add("y ~ site", data), "y ~ site", data)


def test_the_places_of_categories_need_the_same_ones_throughout(data):
    formula = "y ~ as.numeric(g)"
    assert_as_in_memory(in_chunks(formula, data), formula, data)
    parts = [own.astype({"g": str}).astype({"g": "category"}) for own in (data[:240], data[240:])]
    with pytest.raises(ValueError, match="not among the categories that it first numbered"):
        mf.Accumulator().add(formula, parts[0]).add(formula, parts[1])
    with pytest.raises(ValueError, match=r"as\.numeric"):
        mf.Accumulator().add(formula, parts[0]).merge(mf.Accumulator().add(formula, parts[1]))
    frame = dd.from_pandas(data.astype({"g": str}), 2).astype({"g": "category"})
    with pytest.raises(ValueError, match="differ from one partition to the next"):
        manyfit.dask.ols(formula, frame)
    close(manyfit.dask.ols(formula, frame.categorize("g")).coef, mf.ols(formula, frame.categorize("g").compute()).coef)
