"""Whatever the arguments of manyfit.dask are made of, each row of one meets the same row of the others."""

import datetime
import decimal
import itertools

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster

import manyfit as mf
import manyfit.dask as mfd
from truth import close

pytestmark = pytest.mark.portable

N = 480
LOOKUP = pd.DataFrame({"k": range(20), "g": np.arange(20) % 3})


@pytest.fixture
def data(rng):
    frame = pd.DataFrame(rng.normal(size=(N, 5)), columns=["x", "y", "a", "b", "c"])
    frame["y"] += 2 * frame["x"]
    return frame.assign(k=rng.integers(0, 20, N), id=rng.permutation(N), kind=rng.choice(list("pqr"), N))


@pytest.fixture
def parquet(data, tmp_path):
    dd.from_pandas(data, 8).to_parquet(tmp_path / "rows")
    return dd.read_parquet(tmp_path / "rows")


def merged(frame):
    return frame.merge(dd.from_pandas(LOOKUP, 3) if isinstance(frame, dd.DataFrame) else LOOKUP, on="k")


def same(got, want):
    assert got.names == want.names
    np.testing.assert_array_equal(got.nobs, want.nobs)
    close(got.coef, want.coef)
    close(got.se, want.se)


def check_pipeline(parquet, data):
    def prepared(frame):
        frame = frame[frame["a"] > -1]
        return merged(frame.assign(w=1 + frame["b"] ** 2))

    lazy, held = prepared(parquet).repartition(npartitions=3), prepared(data)
    want = mf.ols("y ~ x + kind", held, by="g", weights="w")
    same(mfd.ols("y ~ x + kind", lazy, by="g", weights=lazy["w"]), want)
    want = mf.ols(held[["x"]], held["y"], by=held["g"], weights=held["w"])
    same(mfd.ols(lazy[["x"]], lazy["y"], by=lazy["g"], weights=lazy["w"]), want)
    with pytest.raises(ValueError, match="Dask shuffles them apart"):
        mfd.ols(lazy[["x"]].values, lazy["y"].values)


def test_a_pipeline_on_threads(parquet, data):
    check_pipeline(parquet, data)
    lazy = merged(parquet)
    got = mfd.tidy(lazy[["x"]], lazy["y"], by=lazy["g"]).compute().sort_values("g", kind="stable")
    close(got["coef"].to_numpy(), mf.ols("y ~ x", merged(data), by="g").coef.ravel())


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_pipeline_on_a_cluster(parquet, data, tmp_path):
    local = "127.0.0.1:0"
    options = {"host": "127.0.0.1", "worker_dashboard_address": local, "scheduler_kwargs": {"dashboard_address": local}}
    options |= {"processes": False, "protocol": "tcp", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        check_pipeline(parquet, data)
        x, y = data[["x"]].to_numpy(), np.ma.masked_less(data["y"].to_numpy(), -1)
        with dask.config.set({"array.rechunk.method": "p2p"}):
            same(mfd.ols(da.from_array(x, 100).rechunk(70), da.from_array(y, 130)), mf.ols(x, y))


@pytest.mark.parametrize(
    "step",
    [
        lambda frame: frame,
        lambda frame: frame[frame["a"] > 0],
        lambda frame: frame.dropna(subset=["x"]).assign(x=frame["x"] + frame["a"]),
        lambda frame: frame.set_index("k"),
        lambda frame: (both := merged(frame))[both["a"] > both["g"] - 2],
        lambda frame: frame.sort_values("k"),
    ],
)
def test_columns_of_one_frame_whose_partitions_dask_changes(parquet, data, step):
    lazy, held = step(parquet), step(data)
    want = mf.ols("y ~ x + b", held)
    same(mfd.ols("y ~ x + b", lazy), want)
    same(mfd.ols(lazy[["x", "b"]], lazy["y"]), want)


def test_frames_with_the_same_partitions_need_not_be_related(parquet, data):
    for names in (["x", "a", "b", "c"], ["x"]):  # alone, Dask would join the Parquet files, in two ways
        want = mf.ols(data[names], data["y"])
        same(mfd.ols(parquet[names], dd.from_pandas(data["y"], 8)), want)
    same(mfd.ols(parquet[["x"]], da.from_array(data["y"].to_numpy(), N // 8)), want)
    same(mfd.ols(parquet[["x"]], parquet["y"].values), want)


def test_unequal_partitions_are_refused_with_advice_that_works(parquet, data):
    X, y = parquet[["x"]], dd.from_pandas(data["y"], 5)
    with pytest.raises(ValueError, match=r"not in the same partitions.*compute_chunk_sizes"):
        mfd.ols(X, y)
    with pytest.raises(ValueError, match=r"by is in memory.*compute_chunk_sizes"):
        mfd.ols(X, X["x"], by=data["k"])
    got = mfd.ols(X.values.compute_chunk_sizes(), y.values.compute_chunk_sizes(), by=data["k"])
    close(got.coef, mf.ols("y ~ x", data, by="k").coef)
    X = dd.from_pandas(data[["x"]], 4)
    with pytest.raises(ValueError, match="X has 120 rows in one, y has 0 rows in one"):
        mfd.ols(X, X["x"][X.index >= N // 4])


def test_the_index_can_give_the_groups(data):
    lazy, want = dd.from_pandas(data, 4).set_index("k"), mf.ols("y ~ x + kind", data, by="k")
    for by in ("k", lazy.index):
        same(mfd.ols("y ~ x + kind", lazy, by=by), want)


def test_frames_shuffled_apart_need_an_index_that_identifies_the_rows(data):
    X, y = (dd.from_pandas(data[[name, "id", "k"]], 4) for name in "xy")
    left, right = (frame.set_index("id", divisions=[0, 100, 300, N]) for frame in (X, y))
    same(mfd.ols(left[["x"]], right["y"]), mf.ols("y ~ x", data))
    for step in (merged, lambda frame: frame.set_index("k", divisions=[0, 5, 19])):
        with pytest.raises(ValueError, match="no index shows that they match"):
            mfd.ols(step(X)[["x"]], step(y)["y"])


def test_rows_in_memory_beside_a_shuffled_array_draw_a_warning(data):
    X = merged(dd.from_pandas(data, 4))[["x"]].to_dask_array(lengths=True)
    with pytest.warns(mf.FitWarning, match="rows of X come in no promised order.* y, in memory"):
        mfd.ols(X, data["y"])


@pytest.mark.parametrize("shape", [(40, 2), (4, 10, 2)])
def test_a_source_that_arrays_share_runs_once(shape):
    seeds = itertools.count()

    def drawn(block):
        return np.random.default_rng(next(seeds)).normal(size=(*block.shape[:-1], 1)) + block

    source = da.zeros(shape, chunks=(shape[0] // 2, *shape[1:])).map_blocks(drawn, meta=np.empty((0,) * len(shape)))
    np.testing.assert_allclose(mfd.ols(source[..., :1], source[..., 1]).coef[..., 1], 1)
    assert next(seeds) == 2


LABELS = list("bca") * (N // 3)


@pytest.mark.parametrize(
    "by",
    [
        LABELS,
        [None] * 100 + LABELS[100:],
        pd.Series(LABELS, dtype="string", name="s"),
        pd.Series(pd.Categorical(LABELS, list("cab")), name="c"),
        pd.Categorical(LABELS, list("cab")),
        pl.Series("p", LABELS),
        pa.chunked_array([LABELS[:7], LABELS[7:]]),
        pd.DataFrame({"s": LABELS, "n": np.arange(N) % 2}),
        [LABELS, da.arange(N, chunks=70) % 2],
        list(zip(LABELS, [0, 1] * (N // 2), strict=True)),
    ],
    ids=lambda by: type(by).__name__,
)
def test_labels_in_memory_beside_arrays(data, by):
    X, y = data[["x"]].to_numpy(), data["y"].to_numpy()
    got = mfd.ols(da.from_array(X, ((2, 98, N - 100), 1)), da.from_array(y, 300), by=by).tidy(backend="pandas")
    want = mf.ols(X, y, by=dask.compute(by)[0]).tidy(backend="pandas")
    pd.testing.assert_frame_equal(got.astype(object), want.astype(object), rtol=1e-8)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_design_in_memory_keeps_its_names(data, library):
    X, y, weights = library(data[["x", "a"]]), data["y"].to_numpy(), 1 + data["b"] ** 2
    same(mfd.ols(X, da.from_array(y, 100), weights=weights), mf.ols(X, y, weights=weights))
    Y, options = data[["y", "b", "c"]].to_numpy(), {"weights": weights, "cov": mf.Cluster(data["kind"])}
    same(mfd.ols(X, da.from_array(Y, (100, 2)), **options), mf.ols(X, Y, **options))


@pytest.mark.parametrize("responses", ["y", ["y", "b"]])
def test_arguments_in_memory_must_have_one_index(data, responses):
    with pytest.raises(ValueError, match="X and weights have a different index"):
        mfd.ols(data[["x"]], da.from_array(data[responses].to_numpy(), 100), weights=data["k"][::-1] + 1)


@pytest.mark.parametrize("lazy", ["X", "y", "X y weights"])
@pytest.mark.parametrize(
    "shapes",
    [
        [(30, 2), (30,), (30,)],
        [(30, 2), (30, 5), (30, 5)],
        [(4, 30, 2), (30,), (30,)],
        [(1, 30, 2), (4, 30), (1, 30)],
        [(3, 1, 30, 2), (4, 30), (3, 1, 30)],
    ],
)
def test_masks_survive(rng, shapes, lazy):
    X, y, weights = (np.ma.array(rng.uniform(1, 2, shape), mask=rng.random(shape) < 0.1) for shape in shapes)
    given = {"X": X, "y": y, "weights": weights}
    given |= {name: da.from_array(given[name], (2 + len(name), *[9] * (given[name].ndim - 1))) for name in lazy.split()}
    if X.ndim > 2 and weights.ndim > 1:
        weights = np.broadcast_to(weights.filled(np.nan), np.broadcast_shapes(X.shape[:-1], y.shape))
    same(mfd.ols(given["X"], given["y"], weights=given["weights"]), mf.ols(X, y, weights=weights))


def test_arrays_of_unknown_lengths(rng):
    X, y, keep = rng.normal(size=(6, 20, 1)), rng.normal(size=(6, 20)), np.arange(20) % 4 > 0
    rows = da.from_array(keep, 7)
    same(mfd.ols(da.from_array(X[0], 7)[rows], da.from_array(y[0], 7)[rows]), mf.ols(X[0, keep], y[0, keep]))
    same(mfd.ols(X[0, keep], da.from_array(y.T, (7, 2))[rows]), mf.ols(X[0, keep], y.T[keep]))
    stack, responses = (da.from_array(own, 3)[da.from_array(keep[:6], 3)] for own in (X, y))
    with pytest.raises(ValueError, match=r"number of fits in X is unknown.*compute_chunk_sizes"):
        mfd.ols(stack, responses)
    same(mfd.ols(stack.compute_chunk_sizes(), responses.compute_chunk_sizes()), mf.ols(X[keep[:6]], y[keep[:6]]))


KEYS = {
    "booleans": pd.array([True, False, None], "boolean"),
    "large integers": pd.array([2**60, 2**60 + 1, None], "Int64"),
    "zoned times": pd.date_range("2020", periods=3, tz="Asia/Tokyo"),
    "categories": pd.Categorical(list("abc"), list("cab"), ordered=True),
    "periods": pd.period_range("2020", periods=3, freq="M"),
    "dates": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "decimals": [decimal.Decimal(text) for text in ("0.1", "0.2", "0.3")],
    "tuples": [(1, "a"), (1, "b"), (2, "a")],
}


@pytest.mark.parametrize("labels", KEYS.values(), ids=KEYS)
def test_the_keys_of_a_lazy_table_are_those_of_the_fit(data, labels):
    data["key"] = pd.Series(labels).take(np.arange(N) % 3).array
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(data, 3)
    table = mfd.tidy("y ~ x", frame, by="key", npartitions=5)
    want = mf.ols("y ~ x", data, by="key").tidy()
    pd.testing.assert_frame_equal(*(own.sort_values("coef", ignore_index=True) for own in (table.compute(), want)))
    pd.testing.assert_series_equal(table.dtypes, want.dtypes)


def test_a_lazy_table_expects_the_gaps_that_its_input_does(data):
    parts = [data[:200], data[200:].assign(k=data["k"].where(data["k"] > 0))]
    frame = dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[1], verify_meta=False)
    table = mfd.tidy("y ~ x", frame, by="k", npartitions=3)
    got, want = table.compute().sort_values("k", kind="stable"), mf.ols("y ~ x", pd.concat(parts), by="k").tidy()
    assert table.dtypes["k"] == "float64"
    close(got["coef"].to_numpy(), want["coef"].to_numpy())


@pytest.mark.parametrize(("empty", "runs"), [(0, 1), (6, 2)])
def test_a_lazy_table_finds_its_columns_in_few_runs(data, empty, runs):
    calls = []

    @dask.delayed
    def source():
        calls.append(1)
        return data

    whole = source()
    frame = dd.from_delayed([whole[: 0 if at < empty else N] for at in range(8)], meta=data)
    mfd.tidy("y ~ x", frame, by="k")
    assert len(calls) == runs
