"""xarray in and out: dimensions match by name, and coordinates come back."""

import pickle
import tracemalloc
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import manyfit as mf
from every_result import RESULTS
from matrix.cases import saved_and_loaded
from truth import close, direct_fit, ols, quiet

pytestmark = pytest.mark.portable

N = 36
RNG = np.random.default_rng(20)
TIME = pd.date_range("2001-01-01", periods=N, freq="MS")
COORDS = {"time": TIME, "lat": ("lat", [10.0, 20, 30], {"units": "degrees_north"}), "lon": list("wxyz"), "height": 2}
DIMS = ("time", "lat", "lon")
DATA = xr.Dataset(
    {
        "t2m": (DIMS, RNG.normal(size=(N, 3, 4))),
        "rain": (DIMS, RNG.normal(size=(N, 3, 4))),
        "wind": (("lat", "time"), RNG.normal(size=(3, N))),
        "w": (DIMS, RNG.uniform(1, 2, (N, 3, 4))),
        "nino": ("time", RNG.normal(size=N)),
    },
    COORDS | {"season": ("time", list("abc") * 12), "area": (("lat", "lon"), np.arange(12.0).reshape(3, 4))},
)
DATA["t2m"][4, 1, 2] = np.nan
T2M, NINO = DATA["t2m"], DATA["nino"]
DAYS = (TIME - pd.Timestamp("1970-01-01")).days.to_numpy()
ORDERS = list(permutations(DIMS))
PIXEL = {"lat": 20, "lon": "y"}


def at_pixel(array):
    return array.sel({dim: label for dim, label in PIXEL.items() if dim in array.dims}).to_numpy()


def agrees_at_pixel(fit, *columns, weights=None):
    truth, found = direct_fit(np.column_stack(columns), at_pixel(T2M), weights), fit.to_xarray("coef", "se", "resid")
    for name in found:
        close(at_pixel(found[name]), getattr(truth, name))


class TestMatching:
    @pytest.mark.parametrize("order", ORDERS, ids="-".join)
    def test_dimensions_may_come_in_any_order(self, order):
        y = T2M.transpose(*order)
        fit = mf.ols(NINO, y, weights=DATA["w"])
        agrees_at_pixel(fit, NINO, weights=at_pixel(DATA["w"]))
        found = fit.to_xarray("coef", "fitted")
        assert found["coef"].dims == (*(dim for dim in order if dim != "time"), "term")
        assert found["fitted"].dims == order
        assert fit.resid.shape == y.shape

    @pytest.mark.parametrize("order", ORDERS, ids="-".join)
    @pytest.mark.parametrize("call", [lambda y: mf.ols("~ time", y), lambda y: mf.gls(y["time"], y, mf.AR1())])
    def test_a_cube_is_not_copied(self, order, call):
        values = np.random.default_rng(0).random((600, 40, 50), np.float32)
        cube = xr.DataArray(values, {"time": np.arange(600)}, DIMS).transpose(*order)
        with quiet():
            call(cube[:5, :5, :5])  # for what it imports
            tracemalloc.start()
            call(cube).to_xarray()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < values.nbytes / 4

    def test_dim_names_the_rows_for_a_plain_predictor(self):
        agrees_at_pixel(mf.ols(NINO.to_numpy(), T2M.transpose("lon", "time", "lat"), dim="time"), NINO)

    def test_without_a_name_axis_decides(self):
        agrees_at_pixel(mf.ols(NINO.to_numpy(), T2M.transpose("lon", "lat", "time"), axis=-1), NINO)

    def test_a_predictor_with_dimensions_of_the_batch_makes_a_stack(self):
        agrees_at_pixel(mf.ols(DATA["rain"].transpose("lon", "time", "lat"), T2M, dim="time"), at_pixel(DATA["rain"]))
        agrees_at_pixel(mf.ols(DATA["wind"], T2M, dim="time"), at_pixel(DATA["wind"]))

    @pytest.mark.parametrize("join", [lambda both: both, lambda both: both.to_dataarray("driver")])
    def test_several_predictors_keep_their_names(self, join):
        fit = mf.ols(join(DATA[["nino", "wind"]]), T2M, dim="time")
        assert fit.names == ("Intercept", "nino", "wind")
        agrees_at_pixel(fit, NINO, at_pixel(DATA["wind"]))

    def test_groups_become_a_dimension(self):
        found = mf.ols(NINO, T2M, by=DATA["season"], dim="time").to_xarray()
        own = (DATA["season"] == "b").to_numpy()
        close(at_pixel(found["coef"].sel(season="b")), direct_fit(NINO[own], at_pixel(T2M)[own]).coef)

    def test_windows_end_at_their_time(self):
        found = ols(NINO, T2M, window=12).to_xarray()
        close(at_pixel(found["coef"].sel(time=TIME[20])), direct_fit(NINO[9:21], at_pixel(T2M)[9:21]).coef)

    def test_a_multiindex_comes_back(self):
        found = mf.ols(NINO, T2M.stack(pixel=("lat", "lon"))).to_xarray().unstack()
        close(at_pixel(found["coef"]), direct_fit(NINO, at_pixel(T2M)).coef)

    def test_a_program_without_dim_keeps_its_names_and_columns(self):
        labelled, plain = mf.ols(NINO, T2M), mf.ols(NINO.to_numpy(), T2M.to_numpy())
        pd.testing.assert_frame_equal(labelled.tidy(), plain.tidy())

    def test_with_dim_tables_have_the_coordinates(self):
        table = mf.ols(NINO, T2M, dim="time").table().set_index(["lat", "lon"])
        close(table.loc[(20, "y"), "coef_nino"], direct_fit(NINO, at_pixel(T2M)).coef[1])

    def test_new_rows_match_by_name(self):
        fit = mf.ols("t2m ~ nino + rain", DATA, dim="time")
        band = fit.predict_interval(DATA.isel(time=[7, 8]).transpose("lon", "time", "lat")).to_xarray()
        xr.testing.assert_allclose(
            band["mean"].transpose(*DIMS), fit.to_xarray("fitted")["fitted"].isel(time=[7, 8]).rename("mean")
        )
        with pytest.raises(ValueError, match="'lat'"):
            fit.predict(DATA.isel(lat=[2, 1, 0]))

    def test_a_scan(self):
        candidates, y = DATA["rain"].isel(lon=0, drop=True).T, DATA["w"].isel(lat=0, drop=True)
        found = mf.scan(candidates, y, covariates=NINO, dim="time").to_xarray()
        want = direct_fit(np.c_[NINO, at_pixel(candidates)], at_pixel(y))
        close(at_pixel(found["coef"]), want.coef[-1])


class TestLabelledVectors:
    X, Y = DATA[["nino", "wind"]].sel(lat=10).to_dataarray("driver").T, T2M.sel(PIXEL)
    BACKWARDS = xr.DataArray([3.0, 1, 0], {"term": ["wind", "nino", "Intercept"]})

    @pytest.mark.parametrize("dim", [None, "time"])
    def test_they_match_by_label_whatever_the_coefficients_are_called(self, dim):
        fit = mf.ols(self.X, self.Y, dim=dim)
        close(fit.contrast(self.BACKWARDS).estimate, fit.coef @ [0, 1, 3])
        close(
            mf.ridge(self.X, self.Y, 9, penalty=self.BACKWARDS[:2], dim=dim).coef,
            mf.ridge(self.X, self.Y, 9, penalty=[1, 3]).coef,
        )
        close(mf.power(self.X, self.BACKWARDS, 9, [0, 0, 1]), mf.power(self.X, [0, 1, 3], 9, [0, 0, 1]))
        for labels in (["wind", "Nino", "Intercept"], ["Intercept", "Wind", "Nino"]):
            with pytest.raises(ValueError, match="has the label"):
                fit.contrast(self.BACKWARDS.assign_coords(term=labels))

    def test_a_series_may_call_the_intercept_otherwise_but_not_move_a_name(self):
        fit = mf.ols(self.X, self.Y, dim="time")
        close(fit.contrast(pd.Series([0, 1, 0], ["const", "nino", "wind"])).estimate, fit.coef[1])
        with pytest.raises(ValueError, match="has the label 'wind'"):
            fit.contrast(pd.Series([0, 1, 0], ["const", "wind", "nino"]))

    def test_a_scan_keeps_apart_a_dimension_that_both_have(self):
        genes = DATA["rain"].sel(lat=10)
        found = mf.scan(genes[:, :2], genes[:, 2:], weights=DATA["w"].sel(lat=10)[:, 2:]).to_xarray()
        want = direct_fit(genes[:, 1], genes[:, 2], DATA["w"][:, 0, 2])
        close(found["coef"].sel(lon="x", lon_response="y").to_numpy(), want.coef[1])


class TestFormulas:
    def test_coordinates_are_columns(self):
        fit = mf.ols("t2m ~ days(time) + C(season)", DATA, dim="time", weights="w")
        season = DATA["season"].to_numpy()
        agrees_at_pixel(fit, DAYS, season == "b", season == "c", weights=at_pixel(DATA["w"]))

    def test_categories_keep_their_order(self):
        data = DATA.assign(kind=("time", pd.Categorical(DATA["season"].to_numpy(), list("cab"))))
        assert mf.ols("t2m ~ kind", data, dim="time").names == ("Intercept", "kind[T.a]", "kind[T.b]")

    def test_the_parts_of_a_date_are_columns(self):
        fit = mf.ols("t2m ~ C(time.month)", DATA, dim="time")
        agrees_at_pixel(fit, *(TIME.month == month for month in range(2, 13)))

    def test_cubes_on_the_right_make_a_stack(self):
        rain, wind = at_pixel(DATA["rain"]), at_pixel(DATA["wind"])
        fit = mf.ols("t2m ~ rain + I(wind**2) + rain:nino", DATA, dim="time")
        agrees_at_pixel(fit, rain, wind**2, rain * NINO.to_numpy())

    def test_several_responses_and_code_on_the_left(self):
        found = mf.ols("t2m + log(w) ~ nino", DATA, dim="time").to_xarray()
        close(at_pixel(found["coef"].sel(response="log(w)")), direct_fit(NINO, np.log(at_pixel(DATA["w"]))).coef)

    def test_responses_apart(self):
        agrees_at_pixel(mf.ols("~ days(time)", T2M.T), DAYS)
        agrees_at_pixel(mf.ols("~ x", T2M, data={"x": DAYS}), DAYS)

    @pytest.mark.parametrize(("calendar", "year"), [("360_day", 360), ("noleap", 365), ("all_leap", 366)])
    def test_days_follow_the_calendar(self, calendar, year):
        time = xr.date_range("1850-01-01", periods=9, freq="YS", calendar=calendar, use_cftime=True)
        y = xr.DataArray([0.1, 1, 1.9, 3, 4, 5, 5.9, 7, 8.1], {"time": time})
        fit = mf.ols("~ days(time)", y)
        close(fit.coef[1], 1 / year)
        close(saved_and_loaded(fit).predict({"time": time[:2].to_numpy()}), [0.0, 1], atol=1e-9)
        with pytest.raises(ValueError, match=f"fitted in the {calendar} calendar"):
            fit.predict({"time": TIME})
        with pytest.raises(ValueError, match="fitted in the standard calendar"):
            mf.ols("~ days(time)", NINO).predict({"time": time.to_numpy()})


ESTIMATORS = {
    "gls": lambda X, y, **options: mf.gls(X, y, 0.5 ** abs(np.subtract.outer(range(N), range(N))), **options),
    "ar1": lambda X, y, **options: mf.gls(X, y, mf.AR1(), **options),
    "ridge": lambda X, y, **options: mf.ridge(X, y, [1, 2], **options),
    "lasso": lambda X, y, **options: mf.lasso(X, y, 0.01, **options),
    "bridge": lambda X, y, **options: mf.bridge(X, y, 1, 1.5, **options),
    "pcr": lambda X, y, **options: mf.pcr(X, y, 1, **options),
    "bayes": lambda X, y, **options: mf.bayes(X, y, 0, 4, 1, **options),
    "select": mf.select,
    "mixed": lambda X, y, **options: mf.mixed(X, y, groups=np.arange(N) // 4, **options),
    "gee": lambda X, y, **options: mf.gee(X, y, cluster=np.arange(N) // 4, **options),
    "accumulator": lambda X, y, **options: mf.Accumulator().add(X, y, **options).fit(),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_takes_and_gives_labels(name, tmp_path):
    with quiet():
        result = ESTIMATORS[name](NINO, T2M.transpose("lon", "time", "lat"), dim="time")
        alone = ESTIMATORS[name](NINO.to_numpy(), at_pixel(T2M))
    found = result.to_xarray()
    for field, want in alone.to_xarray().items():
        close(at_pixel(found[field]), want.to_numpy(), rtol=1e-6)
    for copy in (saved_and_loaded(result), pickle.loads(pickle.dumps(result))):
        xr.testing.assert_identical(copy.to_xarray(), found)
    with pytest.raises(ValueError, match="different coordinates along 'time'"):
        ESTIMATORS[name](NINO, T2M[::-1])


class TestDatasets:
    FIT = mf.ols(NINO, T2M, dim="time")

    def test_the_default_fields_and_the_coordinates(self):
        found = self.FIT.to_xarray()
        assert set(found.data_vars) == {"coef", "se", "t", "p", "nobs", "r2", "status"}
        for name in ("lat", "lon", "area", "height"):
            xr.testing.assert_identical(found[name], DATA[name])

    def test_it_is_writable_and_shares_nothing(self):
        found, coef = self.FIT.to_xarray(), self.FIT.coef.copy()
        for name in (*found.data_vars, "area"):
            found[name].values[...] = 0
        close(self.FIT.to_xarray()["coef"].to_numpy(), coef)
        assert self.FIT.to_xarray()["area"].any()

    @pytest.mark.parametrize(
        ("index", "selection"),
        [(1, {"lat": 1}), ((slice(None), [3, 0]), {"lon": [3, 0]}), ((slice(1, 2), 2), {"lat": [1], "lon": 2})],
    )
    def test_a_selection_keeps_its_coordinates(self, index, selection):
        xr.testing.assert_identical(
            self.FIT[index].to_xarray("coef", "resid"), self.FIT.to_xarray("coef", "resid").isel(selection)
        )

    def test_a_labelled_mask_matches_by_name(self):
        mask, north = DATA["area"] % 5 == 1, DATA["lat"] > 25
        for labelled, plain in (
            (mask.T, mask.to_numpy()),
            (north, [2]),
            (DATA["lon"] == "x", (slice(None), [1])),
            ((..., DATA["lon"] == "x"), (slice(None), [1])),
        ):
            close(self.FIT[labelled].coef, self.FIT.coef[plain])
        for wrong in (mask[::-1], north[::-1], (north[::-1], 0), (0, north)):
            with pytest.raises(ValueError, match="'lat'"):
                self.FIT[wrong]

    def test_a_predictor_does_not_lend_its_place(self):
        found = mf.ols(T2M.sel(PIXEL), DATA["rain"].mean("lat").drop_vars("lon")).to_xarray()
        assert set(found.coords) == {"height", "term"}

    def test_a_mask_selects_points(self):
        found = self.FIT[DATA["area"].to_numpy() % 5 == 1].to_xarray()
        assert (found["lat"].values.tolist(), found["lon"].values.tolist()) == ([10, 20, 30], ["x", "y", "z"])

    @pytest.mark.parametrize(
        ("call", "field"),
        [
            (lambda fit: fit.contrast("nino"), "p"),
            (lambda fit: fit.f_test("nino"), "f"),
            (lambda fit: fit.anova(), "ss"),
            (lambda fit: fit.confidence_region(), "matrix"),
            (lambda fit: fit.predict_interval([1.0, 2]), "upper"),
            (lambda fit: fit.influence(), "cooks"),
            (lambda fit: fit.residual_tests(), "skew"),
            (lambda fit: mf.compare(fit.constrain("nino"), fit), "f"),
        ],
    )
    def test_records(self, call, field, tmp_path):
        found = call(self.FIT).to_xarray()
        close(at_pixel(found[field]), getattr(call(mf.ols(NINO, T2M.sel(PIXEL), dim="time")), field))
        found.to_netcdf(tmp_path / "record.nc")

    @pytest.mark.parametrize("name", RESULTS)
    def test_each_result_of_a_frame_goes_to_a_file(self, name, tmp_path):
        result = RESULTS[name]()
        found = result.to_xarray()
        field = "score" if name == "select" else "coef"
        np.testing.assert_array_equal(found[field], getattr(result, field))
        found.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), found)

    def test_plain_arrays_get_numbered_dimensions(self):
        X, y = RNG.normal(size=(2, 3, 9, 1)), RNG.normal(size=(2, 3, 9))
        assert mf.ols(X, y).to_xarray()["coef"].dims == ("fit0", "fit1", "term")
        assert mf.ols(X[0, 0], y[0].T).to_xarray()["coef"].dims == ("response", "term")

    def test_a_dimension_may_be_named_like_a_field(self):
        found = mf.ols(NINO, T2M.rename(lat="p", lon="term")).to_xarray()
        assert found["p"].dims == ("p_key", "term_key", "term")

    def test_info(self):
        assert mf.info().to_xarray()["isa"] == mf.info().isa

    def test_an_unknown_field(self):
        with pytest.raises(ValueError, match="slope"):
            self.FIT.to_xarray("slope")


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: mf.ols(NINO, T2M, weights=DATA["w"][:, ::-1]), "different coordinates along 'lat'"),
        (lambda: mf.ols(NINO, T2M, by=DATA["season"][::-1]), "different coordinates along 'time'"),
        (lambda: mf.ols(NINO, T2M, cov=mf.Cluster(DATA["season"][::-1])), "different coordinates along 'time'"),
        (lambda: mf.gls(NINO, T2M, mf.AR1(DATA["time.year"][::-1])), "different coordinates along 'time'"),
        (lambda: mf.ols("~ nino", T2M[::-1], data=DATA), "different coordinates along 'time'"),
        (lambda: mf.scan(DATA["wind"], NINO[::-1]), "different coordinates along 'time'"),
        (lambda: mf.ols(NINO.to_series(), T2M[::-1]), "'time'"),
        (lambda: mf.ols("~ x", T2M[::-1], data={"x": NINO}), "'time'"),
        (lambda: mf.ols(NINO.drop_vars("time"), T2M[::-1]), "coordinate 'season'"),
        (lambda: mf.gls(NINO, T2M, xr.DataArray(np.eye(N), {"a": TIME.shift(1), "b": TIME.shift(1)})), "error_cov has"),
        (lambda: mf.ridge(NINO, T2M, DATA["area"][:, 0]), "cannot vary along 'lat'"),
        (lambda: mf.scan(T2M, NINO), "stack"),
        (lambda: mf.ols(NINO[1:], T2M), "different lengths along 'time'"),
        (lambda: mf.ols(NINO, T2M, dim="year"), "dim='year' is not a dimension"),
        (lambda: mf.ols(NINO.rename(time="step"), T2M), "'step'"),
        (lambda: mf.ols(NINO, T2M, axis=1), "axis=1"),
        (lambda: mf.ols(DAYS, T2M.to_numpy(), dim="time"), "dim"),
        (lambda: mf.ols(NINO, T2M, by=DATA["area"]), "'lat'"),
        (lambda: mf.ols("t2m ~ nino + lat", DATA), "dim="),
    ],
)
def test_labels_that_disagree_are_refused(call, phrase):
    with pytest.raises(ValueError, match=phrase):
        call()
