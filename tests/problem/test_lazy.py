"""In each table here y equals x, row for row, so inputs are paired if they come back equal."""

import itertools
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
from manyfit._problem.lazy import collect, is_lazy

pytestmark = pytest.mark.portable

N = 600


@pytest.fixture
def table(rng):
    x = np.arange(N, dtype=float)
    return pd.DataFrame({"x": x, "y": x, "id": rng.permutation(N), "k": rng.integers(0, 20, N)})


def merged(frame):
    return frame.merge(dd.from_dict({"k": range(20), "g": range(20)}, npartitions=3), on="k")


def assert_paired(X, y):
    found = collect({"X": X, "y": y})
    assert len(found["y"])
    np.testing.assert_array_equal(np.asarray(found["X"]).ravel(), np.asarray(found["y"]).ravel())


class Foreign:
    """A lazy frame of a library that only Narwhals knows."""

    def __init__(self, table):
        self.frame = pl.from_pandas(table).lazy()

    def __narwhals_lazyframe__(self):
        import narwhals as nw

        return nw.from_native(self.frame)._compliant_frame


def test_what_is_lazy_goes_by_type(table):
    frame = dd.from_pandas(table, 2)
    assert all(map(is_lazy, [frame, frame["x"], frame.index, da.ones(3), pl.LazyFrame(), Foreign(table)]))
    odd = pd.DataFrame(columns=["collect", "compute", "dask", "__dask_graph__", "__narwhals_lazyframe__"])
    eager = [None, "x", [1], np.ones(2), odd, odd["dask"], pl.DataFrame(), pa.table({}), frame["x"].sum(), pl.LazyFrame]
    assert not any(map(is_lazy, eager))


def test_asking_imports_no_library():
    code = (
        "import sys; from manyfit._problem.lazy import is_lazy; is_lazy(1);"
        "assert not {'dask', 'polars', 'pandas', 'narwhals'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_dask_inputs_come_back_whole_whatever_their_partitions(table):
    table = table.rename_axis("row")
    frame, masked = dd.from_pandas(table, 4), np.ma.masked_less(table[["x", "y"]].to_numpy(), 5)
    series = dd.from_pandas(table["y"], 7)
    unknown = frame["x"].to_dask_array()
    found = collect({"X": frame, "y": series, "by": frame.index, "a": da.from_array(masked, (99, 1)), "b": unknown})
    pd.testing.assert_frame_equal(found["X"], table)
    pd.testing.assert_series_equal(found["y"], table["y"])
    pd.testing.assert_index_equal(found["by"], table.index)
    np.testing.assert_array_equal(found["a"].mask, masked.mask)
    np.testing.assert_array_equal(found["b"], table["x"])


@pytest.mark.parametrize("method", ["disk", "tasks"])
@pytest.mark.parametrize(
    "step",
    [
        merged,
        lambda frame: merged(frame).query("g > 3"),
        lambda frame: (both := merged(frame))[both["g"] > 3],
        lambda frame: frame.set_index("k"),
        lambda frame: frame.shuffle("k", ignore_index=True),
        lambda frame: frame.groupby("id").mean(split_out=3).reset_index(),
        lambda frame: frame.map_partitions(lambda part: part.sample(frac=1, ignore_index=True)),
    ],
)
def test_columns_of_one_dask_frame_stay_paired(table, step, method):
    with dask.config.set({"dataframe.shuffle.method": method}):
        frame = step(dd.from_pandas(table, 5))
        assert_paired(frame[["x"]], frame["y"])


def test_arrays_of_a_shuffled_frame_are_refused_with_advice_that_works(table):
    frame = merged(dd.from_pandas(table, 5))
    for X in (frame[["x"]], frame[["x"]].values):
        with pytest.raises(ValueError, match=r"rows of X and y cannot be paired.*persist\(\)"):
            collect({"X": X, "y": frame["y"].values})
    kept, both = frame.persist(), frame[["x", "y"]].values
    assert_paired(kept[["x"]].values, kept["y"].values)
    assert_paired(both[:, :1], both[:, 1])


def test_frames_shuffled_apart_need_an_index_that_identifies_the_rows(table):
    X, y = (dd.from_pandas(table[[name, "id", "k"]], 5) for name in "xy")
    assert_paired(X.set_index("id")[["x"]], y.set_index("id")["y"])
    for step in (merged, lambda frame: frame.set_index("k"), lambda frame: merged(frame).repartition(npartitions=1)):
        with pytest.raises(ValueError, match="no index shows that they match"):
            collect({"X": step(X)[["x"]], "y": step(y)["y"]})


def test_a_shuffle_that_only_gives_a_total_moves_no_row(table):
    frame = dd.from_pandas(table, 5)
    assert_paired(frame[["x"]], frame["y"] + 0 * merged(frame)["g"].sum())


def test_a_source_that_arrays_share_runs_once():
    calls = itertools.count()
    source = da.zeros((40, 2), chunks=(10, 2)).map_blocks(lambda block: block + next(calls), meta=np.empty((0, 0)))
    assert_paired(source[:, :1], source[:, 1])
    assert next(calls) == 4


OPEN_STEPS = {
    "group_by": lambda frame: frame.group_by("id").mean(),
    "unique": lambda frame: frame.unique("id"),
}


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
@pytest.mark.parametrize("step", OPEN_STEPS.values(), ids=OPEN_STEPS)
def test_polars_frames_must_share_each_step_that_promises_no_order(table, step, engine):
    frame = step(pl.from_pandas(table).lazy())
    with pl.Config(engine_affinity=engine):
        assert_paired(frame.select("x"), frame.select(pl.col("y") * 1))
        for other in (step(pl.from_pandas(table[["y", "id", "k"]]).lazy()), pl.from_pandas(table).lazy()):
            with pytest.raises(ValueError, match=r"rows of X and y cannot be paired.*collect\(\)"):
                collect({"X": frame.select("x"), "y": other.select("y")})


@pytest.mark.parametrize("engine", ["in-memory", "streaming"])
def test_polars_frames_that_are_sorted_apart_are_paired(table, engine):
    first, second = pl.from_pandas(table).lazy(), pl.from_pandas(table[["y", "id", "k"]]).lazy()
    with pl.Config(engine_affinity=engine):
        assert_paired(first.sort("id").select("x"), second.reverse().sort("id").select("y"))
        assert_paired(first.sort("k").select("x"), second.sort("k").select("y"))
        with pytest.warns(mf.FitWarning, match="a sort without ties follows"):
            assert_paired(first.unique("id").sort("id").select("x"), second.unique("id").sort("id").select("y"))


def test_polars_frames_whose_order_only_a_second_run_shows(table):
    frame, ids = pl.from_pandas(table).lazy(), pl.LazyFrame({"id": range(N)})
    joined = frame.join(ids, on="id")
    assert_paired(joined.select("x"), joined.select(pl.col("y") * 1))
    with pytest.warns(mf.FitWarning, match="do not share a join"):
        assert_paired(frame.join(ids, on="id", how="left", maintain_order="left").select("x"), frame.select("y"))
    seeded = frame.with_columns(pl.all().shuffle(seed=1))
    assert_paired(seeded.select("x"), seeded.select("y"))
    with pytest.raises(ValueError, match="cannot be paired"):
        collect({name: frame.filter(pl.col("k").rank("random") < 50).select(name) for name in "xy"})
    filled = frame.select(pl.col("x").fill_null(pl.col("k").mode().first()))
    assert collect({"X": filled}, beside=["y"])["X"]["x"].to_list() == table["x"].tolist()


def test_a_random_step_is_refused_unless_it_runs_once(table):
    frame = pl.from_pandas(table).lazy().filter(pl.int_range(pl.len()).shuffle() < 50)
    with pytest.raises(ValueError, match="cannot be paired"):
        collect({"X": frame.select("x"), "y": frame.select("y")})
    found = collect({"X": frame, "y": frame})
    assert found["X"] is found["y"]


def test_polars_frames_that_keep_their_order_need_share_nothing(table, tmp_path):
    table.to_parquet(tmp_path / "rows")
    scan, held = pl.scan_parquet(tmp_path / "rows"), pl.from_pandas(table).lazy()
    for step in (
        lambda frame: frame.filter(pl.col("k") > 3).with_columns(z=pl.col("x").mean().over("k")),
        lambda frame: frame.group_by("id", maintain_order=True).mean(),
        lambda frame: pl.concat([frame, frame]).sort("k", maintain_order=True),
    ):
        assert_paired(step(scan).select("x"), step(held).select("y"))


def test_libraries_mix_only_if_each_keeps_its_order(table):
    polars, frame = pl.from_pandas(table).lazy(), dd.from_pandas(table, 3)
    assert_paired(polars.select("x"), frame["y"])
    assert_paired(polars.sort("id", maintain_order=True).select("x"), frame.set_index("id")["y"])
    for X, y in [(polars.unique(), frame), (polars, merged(frame)), (Foreign(table), frame)]:
        with pytest.raises(ValueError, match="cannot run as one query"):
            collect({"X": X, "y": y})
    with pytest.raises(ValueError, match="no order is promised for X and y"):
        collect({"X": Foreign(table), "y": Foreign(table)})
    assert collect({"data": Foreign(table)})["data"].shape == table.shape


def test_an_open_order_beside_rows_in_memory_gives_one_warning(table):
    polars, frame = pl.from_pandas(table).lazy(), dd.from_pandas(table, 3)
    grouped = polars.group_by("id").mean()
    for value in (grouped, polars.select(pl.all().shuffle()), merged(frame), frame.set_index("k"), Foreign(table)):
        with pytest.warns(mf.FitWarning, match="rows of X and by come in no promised order.*y and weights") as caught:
            collect({"X": value, "by": value}, beside=["y", "weights"])
        assert len(caught) == 1
        collect({"X": value})
    for value in (polars.filter(pl.col("k") > 1), grouped.sort("id"), frame, frame.set_index("id"), da.ones(3)):
        collect({"X": value}, beside=["y"])
