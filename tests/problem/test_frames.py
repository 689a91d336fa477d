"""One matrix of dtypes and libraries, against the call on arrays."""

import datetime
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
from libraries import EAGER, FRAME_TYPES, LIBRARIES
from truth import close, ols, same_bits

N = 240


def with_nulls(rng, values, kind=None):
    return pa.array([None if gap else v for v, gap in zip(values, rng.random(N) < 0.04, strict=True)], kind)


@pytest.fixture
def table(rng):
    columns = {
        "y": with_nulls(rng, rng.normal(size=N)),
        "plain": rng.normal(size=N),
        "single": rng.normal(size=N).astype("f4"),
        "small": rng.integers(-99, 99, N, "i1"),
        "whole": with_nulls(rng, rng.integers(0, 2**60, N)),
        "flag": rng.random(N) < 0.5,
        "maybe": with_nulls(rng, (rng.random(N) < 0.5).tolist()),
        "price": with_nulls(rng, [Decimal(int(v)) / 100 for v in rng.integers(-9999, 9999, N)], pa.decimal128(9, 2)),
        "w": with_nulls(rng, rng.random(N)),
        "g": np.arange(N) // 80,
        "shuffled": rng.integers(0, 3, N),
    }
    return pa.table(columns)


NUMERIC = ["plain", "single", "small", "whole", "flag", "maybe", "price"]


def floats(table, name):
    return np.array([np.nan if value is None else float(value) for value in table[name].to_pylist()])


@pytest.mark.parametrize("by", [None, "g", "shuffled"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_numeric_columns(table, library, by):
    X = np.transpose([floats(table, name) for name in NUMERIC])
    truth = mf.ols(X, floats(table, "y"), weights=floats(table, "w"), by=by and floats(table, by))
    make = LIBRARIES[library]
    fits = [mf.ols("y ~ " + " + ".join(NUMERIC), make(table), weights="w", by=by)]
    if library in EAGER:
        data = make(table)
        fits.append(mf.ols(make(table.select(NUMERIC)), data["y"], weights=data["w"], by=by and data[by]))
    for fit in fits:
        close([fit.coef, fit.se], [truth.coef, truth.se], rtol=1e-11, atol=0)
        assert fit.names == ("Intercept", *NUMERIC)
        assert list(fits[0].keys) == ([by] if by else [])
        close(fit.resid, truth.resid)
        close(
            fit.predict(make(table.select(table.column_names[::-1])), by=by),
            truth.predict(X, by=by and floats(table, by)),
        )
        assert isinstance(fit.tidy(), FRAME_TYPES[library.split()[0]])
        if by:
            close(fit.group(1).resid, truth[1].resid)


KEYS = {
    "text": (["", "Zebra", "a much longer label", "a much longer label still", "é"], pa.string()),
    "large text": (["a", "bb", "thirteen char"], pa.large_string()),
    "category": (["a", "b", "c"], pa.dictionary(pa.int8(), pa.string())),
    "integer": ([-3, 0, 7], pa.int64()),
    "float": ([-0.5, 0.0, 2.5], pa.float64()),
    "boolean": ([False, True], pa.bool_()),
    "date": ([datetime.date(1960, 1, 1), datetime.date(2024, 2, 29)], pa.date32()),
    "time": ([datetime.datetime(2020, 1, 1, h) for h in (1, 2)], pa.timestamp("us")),
    "zoned": (
        [datetime.datetime(2020, 1, 1, h, tzinfo=datetime.UTC) for h in (1, 2)],
        pa.timestamp("ms", "Asia/Tokyo"),
    ),
    "duration": ([datetime.timedelta(days=d) for d in (-1, 3)], pa.duration("us")),
    "decimal": ([Decimal("1.50"), Decimal("10.25")], pa.decimal128(5, 2)),
}


@pytest.mark.parametrize("arrange", [np.sort, np.array])
@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("library", LIBRARIES)
def test_keys(rng, library, kind, arrange):
    levels, dtype = KEYS[kind]
    levels = [*levels, None]
    codes, y = (
        arrange(np.r_[np.arange(len(levels)), rng.integers(0, len(levels), 90)]),
        rng.normal(size=90 + len(levels)),
    )
    data = LIBRARIES[library](pa.table({"y": y, "key": pa.array([levels[code] for code in codes], dtype)}))
    fit = mf.ols("y ~ 1", data, by="key")
    means = np.bincount(codes, y) / np.bincount(codes)
    close(fit.coef[:, 0], means)
    close(fit.predict(data, by="key"), means[codes])
    close([fit.group(level).coef[0] for level in levels], means)
    table = pa.table(fit.glance())
    assert table["key"].to_pylist() == levels
    for backend in FRAME_TYPES:
        assert len(fit.tidy(backend=backend)) == len(levels)
    if kind != "boolean":
        close(mf.ols("y ~ 0 + C(key)", data).coef, means[:-1])


def test_declared_category_order_is_kept():
    order, labels, y = ["low", "unused", "mid", "high"], ["high", "low", "mid"] * 2, [5.0, 1, 3, 7, 3, 5]
    ordered = pd.DataFrame({"g": pd.Categorical(labels, order, ordered=True), "y": y})
    for data in (ordered, pa.table(ordered), pl.DataFrame({"g": pl.Series(labels, dtype=pl.Enum(order)), "y": y})):
        assert mf.ols("y ~ 1", data, by="g").keys["g"].tolist() == ["low", "mid", "high"]
        fit = mf.ols("y ~ g", data)
        assert fit.names == ("Intercept", "g[T.mid]", "g[T.high]")
        close(fit.predict({"g": ["high", "low"]}), [6, 2])


@pytest.mark.parametrize("library", EAGER)
def test_a_frame_of_responses(table, library):
    make, names = EAGER[library], ["y", "whole", "flag"]
    fit = mf.ols(make(table)["plain"], make(table.select(names)))
    same_bits(fit, mf.ols(floats(table, "plain"), np.transpose([floats(table, name) for name in names])))
    assert pa.table(fit.glance())["response"].to_pylist() == names


@pytest.mark.parametrize("library", EAGER)
def test_float32_keeps_its_tolerance(rng, library):
    a, b, y = rng.normal(5, 1, (3, 50)).astype("f4")
    data = EAGER[library](pa.table({"a": a, "b": b, "c": a + b, "y": y}))
    for formula in ("y ~ a + b + c", "y ~ I(2 * a) + center(b) + I(c / 3)"):
        assert ols(formula, data).aliased.tolist() == [False, False, False, True]


@pytest.mark.parametrize("library", EAGER)
def test_numeric_columns_are_read_in_place(rng, library):
    n = 400_000
    table = pa.table(
        {"y": rng.normal(size=n), "a": pa.array(np.arange(n), mask=np.arange(n) == 5), "b": rng.random(n) < 0.5}
    )
    data = EAGER[library](table)
    mf.ols("y ~ a + b", data)
    tracemalloc.start()
    before = pa.total_allocated_bytes()
    fit = mf.ols("y ~ a + b", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.nobs == n - 1
    assert peak + pa.total_allocated_bytes() - before < n
    assert library.startswith("pandas") or not any(isinstance(b, np.ndarray) for b in fit._index.problem.rows.blocks)


def test_a_lazy_frame_is_collected_once_and_only_where_used():
    calls = []
    data = pl.LazyFrame({"y": [1.0, 3, 4, 8], "x": [1, 2, 3, 4], "g": [1, 1, 1, 1], "s": list("abcd")}).with_columns(
        pl.col("x").map_batches(lambda x: calls.append(1) or x, return_dtype=pl.Int64),
        broken=pl.col("s").cast(pl.Int64),
    )
    close(mf.ols("y ~ log(x)", data, by="g", weights="x").nobs, [4])
    assert len(calls) == 1


def test_other_kinds_of_column():
    x, y = [1.0, 2, 4, 5], [1.0, 3, 4, 8]
    truth = mf.ols(x, y).coef
    for X in (pa.array(x), pd.Index(x), pd.array(x), pa.record_batch({"x": x}), pd.DataFrame(np.c_[x])):
        close(mf.ols(X, y).coef, truth)
    assert mf.ols(pd.DataFrame(np.c_[x]), y).names == ("Intercept", "x0")
    for data in ({"x": x, "y": y}, np.rec.fromarrays([x, y], names="x,y")):
        close(mf.ols("y ~ x", data).coef, truth)
    frame = pd.DataFrame({"x": x, "z": [0, 1, 0, 1]})
    fit = mf.ols(frame, y)
    close(fit.predict(frame[["z", "x"]].iloc[2]), fit.fitted[2:3])


frame = pd.DataFrame(
    {"y": [1.0, 3, 4, 8], "income": [1, 2, 3, 5], "g": list("abab"), "t": pd.date_range("2020", periods=4)}
)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mf.ols(frame[["income", "g"]], frame.y), "column 'g' of X holds text, such as 'a'"),
        (lambda: mf.ols(frame[["t"]], frame.y), "column 't' of X holds dates"),
        (lambda: mf.ols(frame.income, frame[["y", "g"]]), "column 'g' of y holds text"),
        (lambda: mf.ols(frame.income, frame.y, by="g"), "needs a formula"),
        (lambda: mf.ols(frame.income, frame.y, by=frame.g[::-1]), "X and by have a different index"),
        (lambda: mf.ols("y ~ income", frame, weights=frame.y[::-1]), "data and weights have a different index"),
        (lambda: mf.ols("y ~ income", frame, by=["g", "G "]), "no column 'G '; did you mean 'g'"),
        (lambda: mf.ols("y ~ income", frame[["y", "y", "income"]]), "two columns of one name"),
        (lambda: mf.ols("y ~ x", {"y": [1, 2], "x": [1]}), "one length"),
        (lambda: mf.ols("y ~ x", np.ones((3, 2))), "data must be a frame"),
        (lambda: mf.ols(frame[["income"]], frame.y).predict(pd.DataFrame({"Income": [1]})), "did you mean 'Income'"),
        (lambda: mf.ols("y ~ 1", frame, by="g").group("c"), "no group has the key 'c'"),
    ],
)
def test_wrong_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
