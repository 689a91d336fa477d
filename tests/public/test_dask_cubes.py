"""Cubes that Dask holds are fitted lazily, and give what they give in memory."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import manyfit as mf
import manyfit.dask
from truth import close, direct_fit, quiet

pytestmark = pytest.mark.portable

N = 40
RNG = np.random.default_rng(20)
DIMS = ("time", "lat", "lon")
DATA = xr.Dataset(
    {
        "t2m": (DIMS, RNG.normal(size=(N, 5, 6)).astype(np.float32)),
        "rain": (DIMS, RNG.uniform(1, 2, (N, 5, 6))),
        "nino": ("time", RNG.normal(size=N)),
    },
    {
        "time": pd.date_range("2001-01-01", periods=N, freq="MS"),
        "lat": ("lat", np.linspace(-40, 40, 5), {"units": "degrees_north"}),
        "lon": np.arange(6) * 60,
        "season": ("time", list("abcd") * 10),
        "area": (("lat", "lon"), RNG.random((5, 6))),
    },
)
DATA["t2m"][:, :2, :4] = DATA["t2m"][7, 3, 3] = np.nan
LAZY = DATA.chunk(lat=2, lon=4)


def in_memory(estimator, *arguments, fields=(), **options):
    with quiet():
        return estimator(*arguments, **options).to_xarray(*fields)


def assert_same(lazy, want):
    assert all(own.chunks is not None for own in lazy.data_vars.values())
    got = lazy.compute()
    xr.testing.assert_allclose(got, want, rtol=1e-6, atol=1e-9)
    assert {name: own.dtype for name, own in lazy.data_vars.items()} == {name: want[name].dtype for name in want}
    assert got["lat"].attrs == want["lat"].attrs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "rain"},
        {"by": "season"},
        {"cov": mf.HAC(2)},
        {"cov": mf.Cluster("season")},
        {"window": 12},
        {"window": mf.Window("300d", on="time")},
        {"min_obs": N},
        {"method": "svd"},
        {"only": ("coef", "p")},
        {"error_cov": mf.AR1()},
        {"error_cov": np.diag(np.arange(1.0, N + 1))},
    ],
    ids=lambda options: "+".join(options),
)
@pytest.mark.parametrize("formula", ["t2m ~ days(time) + nino", "t2m + log(rain) ~ scale(nino)"])
def test_each_option(formula, options):
    want = in_memory(mf.gls if "error_cov" in options else mf.ols, formula, DATA, dim="time", **options)
    assert_same(manyfit.dask.to_xarray(formula, LAZY, dim="time", **options), want)


@pytest.mark.parametrize("chunks", [{"time": 7}, {"time": 11, "lon": 1}, {"lat": 1}])
def test_any_chunks_order_and_fields(chunks):
    fields, y = ("coef", "resid", "sigma"), DATA["t2m"].transpose("lon", "time", "lat")
    want = in_memory(mf.ols, DATA["rain"], y, dim="time", fields=fields)
    assert_same(manyfit.dask.to_xarray(LAZY["rain"], y.chunk(chunks), *fields, dim="time"), want)


def test_another_estimator():
    want = in_memory(mf.ridge, DATA["nino"], DATA["t2m"], alpha=[1, 5])
    assert_same(manyfit.dask.to_xarray(LAZY["nino"], LAZY["t2m"], estimator=mf.ridge, alpha=[1, 5]), want)


def test_plain_arrays_like_y_are_cut_with_it():
    options = {
        "error_cov": mf.AR1(np.cumsum(DATA["rain"].to_numpy().round(), axis=0)),
        "weights": DATA["rain"].to_numpy(),
    }
    want = in_memory(mf.gls, DATA["nino"], DATA["t2m"], **options)
    assert_same(manyfit.dask.to_xarray(DATA["nino"], LAZY["t2m"], **options), want)


def test_plain_dask_arrays():
    x, y = DATA["nino"].to_numpy(), DATA["rain"].to_numpy()
    got = manyfit.dask.to_xarray(x, da.from_array(y, (N, 2, 2))).compute()
    xr.testing.assert_allclose(got, in_memory(mf.ols, x, y))


def test_no_block_is_read_until_it_is_wanted_and_then_once():
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    y = LAZY["t2m"].copy(data=LAZY["t2m"].data.map_blocks(read, meta=np.empty((0, 0, 0), np.float32)))
    with dask.config.set(scheduler="synchronous"):
        lazy = manyfit.dask.to_xarray("~ days(time) + season", y, error_cov=mf.AR1())
        assert reads == []
        lazy.isel(lat=4, lon=5).compute()
    assert reads == [(N, 1, 2)]


def test_a_fit_is_gathered_with_its_coordinates():
    with quiet():
        fit = manyfit.dask.ols("t2m ~ nino", LAZY, dim="time", by="season")
    xr.testing.assert_allclose(fit.to_xarray(), in_memory(mf.ols, "t2m ~ nino", DATA, dim="time", by="season"))


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: manyfit.dask.to_xarray(DATA["nino"][::-1], LAZY["t2m"]), "different coordinates along 'time'"),
        (lambda: manyfit.dask.ols(DATA["nino"][::-1], LAZY["t2m"][:, 3, 3]), "different coordinates along 'time'"),
        (lambda: manyfit.dask.to_xarray("t2m ~ nino", LAZY, dim="year"), "'year'"),
        (lambda: manyfit.dask.to_xarray("t2m ~ nino", LAZY, "slope"), "slope"),
        (lambda: manyfit.dask.to_xarray("t2m ~ scale(rain)", LAZY, dim="time"), "block"),
    ],
)
def test_a_wrong_call_fails_before_any_task(call, phrase):
    with pytest.raises(ValueError, match=phrase):
        call()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path_factory.mktemp("work"),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as own:
        yield own


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    if request.param == "threads":
        yield
    else:
        with Client(request.getfixturevalue("cluster")):
            yield


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*does not have a Zarr V3 specification")
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(("write", "engine"), [("to_netcdf", "netcdf4"), ("to_zarr", "zarr")], ids=["netcdf", "zarr"])
def test_from_a_file_to_a_file(scheduler, calendar, write, engine, tmp_path):
    data = DATA.convert_calendar(calendar)
    getattr(data.chunk(time=16, lat=2), write)(tmp_path / "in")
    with xr.open_dataset(tmp_path / "in", engine=engine, chunks={"time": 16, "lat": 2}) as opened:
        trend = manyfit.dask.to_xarray("t2m ~ days(time)", opened, dim="time", error_cov=mf.AR1())
        getattr(trend, write)(tmp_path / "out")
        plain = manyfit.dask.to_xarray("t2m ~ nino", opened, dim="time").compute()
    got = xr.load_dataset(tmp_path / "out", engine=engine)
    xr.testing.assert_allclose(got, in_memory(mf.gls, "t2m ~ days(time)", data, mf.AR1(), dim="time"), rtol=1e-6)
    xr.testing.assert_identical(got["area"], DATA["area"])
    close(plain["coef"].sel(lat=20, lon=180).to_numpy(), direct_fit(DATA["nino"], DATA["t2m"][:, 3, 3]).coef)
