import os
import signal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

import manyfit as mf
import manyfit.dask as mfd
from truth import close, direct_fit

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    n = 1200
    frame = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n),
            "y": rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "g": rng.integers(0, 7, n),
            "name": rng.choice(["p", "q"], n),
            "kind": np.repeat(list("cab"), n // 3),  # most partitions see one level
        }
    )
    frame.loc[::50, "x"] = np.nan
    return frame


def same(got, want):
    pd.testing.assert_frame_equal(got.tidy(), want.tidy(), rtol=1e-8, check_dtype=False)
    close(got.vcov(), want.vcov())
    close(got.r2, want.r2)


@pytest.mark.parametrize("by", [None, "g", ["name", "g"]])
@pytest.mark.parametrize("terms", ["x", "log(x) * kind", "C(kind, contr.sum) + I(x ** 2)"])
def test_formulas_match_the_fit_in_memory(data, terms, by):
    got = mfd.ols(f"y ~ {terms}", dd.from_pandas(data, 11), by=by, weights="w")
    want = mf.ols(f"y ~ {terms}", data, by=by, weights="w")
    same(got, want)
    close(got.predict(data[1:9], by=by), want.predict(data[1:9], by=by))


def test_declared_categories_empty_partitions_and_own_functions(data):
    def doubled(values):
        return 2 * values

    data["kind"] = pd.Categorical(data["kind"], list("bca"))
    frame = dd.from_pandas(data, 6)
    keep = frame[(frame["kind"] != "c") | (frame["y"] > 9)]
    same(mfd.ols("y ~ doubled(x) + kind", keep), mf.ols("y ~ doubled(x) + kind", data[data["kind"] != "c"]))


def test_columns_of_frames_and_arrays(data):
    frame, X, y, g = dd.from_pandas(data, 5), data[["x", "w"]].to_numpy(), data["y"].to_numpy(), data["g"].to_numpy()
    same(mfd.ols(frame[["x", "w"]], frame["y"], by=frame["g"]), mf.ols(data[["x", "w"]], data["y"], by=data["g"]))
    close(mfd.ols(da.from_array(X, (170, 1)), da.from_array(y, 500)).se, direct_fit(X, y).se)
    same(mfd.ols(da.from_array(X, 170), y, by=da.from_array(g, 99)), mf.ols(X, y, by=g))


@pytest.mark.parametrize("cov", ["classical", "HC1"])
def test_stacks_and_responses_by_block(rng, cov):
    X, y = rng.normal(size=(3, 20, 15, 2)), rng.normal(size=(3, 20, 15))
    same(mfd.ols(da.from_array(X, (2, 6, 8, 1)), da.from_array(y, 7), cov=cov), mf.ols(X, y, cov=cov))
    Y = rng.normal(size=(15, 50))
    Y[3, 7] = np.nan
    same(mfd.ols(X[0, 0], da.from_array(Y, (6, 12)), cov=cov), mf.ols(X[0, 0], Y, cov=cov))
    same(mfd.ols(X[0, 0], da.from_array(Y.T, 12), axis=1, cov=cov), mf.ols(X[0, 0], Y.T, axis=1, cov=cov))


def test_flagged_blocks_give_one_warning(rng):
    X, y = np.ones((40, 9, 1)), rng.normal(size=(40, 9))
    with pytest.warns(mf.FitWarning, match="40 of 40") as caught:
        mfd.ols(da.from_array(X, (2, 9, 1)), y)
    assert len(caught) == 1


def test_the_tidy_table_can_stay_distributed(data):
    table = mfd.tidy("y ~ x + kind", dd.from_pandas(data, 9), by=["name", "g"], npartitions=4)
    assert table.npartitions == 4
    got = table.compute().sort_values(["name", "g"], kind="stable").reset_index(drop=True)
    want = mf.ols("y ~ x + kind", data, by=["name", "g"]).tidy()
    pd.testing.assert_frame_equal(got, want, rtol=1e-8, check_dtype=False)


@pytest.mark.parametrize("term", ["scale(w)", "poly(w, 2)", "bs(w, df=4)", "I(w - w.mean())", "np.cumsum(w)"])
def test_a_transform_that_would_differ_by_partition_is_refused(data, term):
    with pytest.raises(ValueError, match="depends on the other rows") as error:
        mfd.ols(f"y ~ {term}", dd.from_pandas(data, 3))
    assert term[:4] in str(error.value)


@pytest.mark.parametrize("option", [{"cov": "HC1"}, {"window": mf.Window(9)}, {"method": "cholesky"}])
def test_an_option_that_cannot_be_distributed_is_refused(data, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}.* cannot be distributed"):
        mfd.ols("y ~ x", dd.from_pandas(data, 3), **option)


def test_threadpoolctl_limits_the_threads():
    before = mf.info().threads
    with threadpoolctl.threadpool_limits(before + 1, user_api="manyfit"):
        assert mf.info().threads == before + 1
    with threadpoolctl.threadpool_limits(1):
        assert mf.info().threads == 1
    assert mf.info().threads == before


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_same_fit_even_if_a_worker_is_killed(data, tmp_path):
    dd.from_pandas(data, 12).to_parquet(tmp_path / "rows")
    want, victim = mf.ols("y ~ log(x) + kind", data, by="g"), tmp_path / "victim"

    def die_once(partition, partition_info=None):
        if partition_info and partition_info["number"] == 7 and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return partition

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        assert len(workers - {os.getpid()}) == 2
        frame = dd.read_parquet(tmp_path / "rows")
        same(mfd.ols("y ~ log(x) + kind", frame, by="g"), want)
        # With no factors to survey, the worker dies while accumulators are being built.
        fit = mfd.ols("y ~ x", frame.map_partitions(die_once, meta=frame._meta), by="g")
        same(fit, mf.ols("y ~ x", data, by="g"))
        assert int(victim.read_text()) in workers
