"""Labels of rows and columns are honoured or refused, and a column's type counts the same in every container."""

import datetime as dt

import dask.array as da
import dask.dataframe as dd
import formulaic
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import manyfit as mf
import manyfit.dask
from truth import close, ols

pytestmark = pytest.mark.portable

N = 120


@pytest.fixture
def data(rng):
    frame = pd.DataFrame({"x": rng.normal(size=N), "z": rng.normal(size=N), "k": np.arange(N) % 30})
    frame = frame.assign(site=np.arange(N) % 2, arm=np.arange(N) // 2 % 2, w=rng.uniform(1, 2, N))
    return frame.assign(y=2 * frame["x"] + frame["site"] + np.sin(frame["k"]) + rng.normal(0, 0.1, N))


class Subclass(pd.DataFrame):
    pass


WRAPPERS = {
    "narwhals": lambda own: nw.from_native(own, allow_series=True),
    "dask": lambda own: dd.from_pandas(own, npartitions=2, sort=False),
    "formulaic": lambda own: formulaic.ModelMatrix(own),
    "subclass": lambda own: Subclass(own) if own.ndim == 2 else own,
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_what_wraps_a_frame_has_its_names_and_its_index(data, wrapper):
    wrap, data = WRAPPERS[wrapper], data.set_axis(np.arange(N) + 5)
    fit = mf.ols(wrap(data[["x", "z"]]), wrap(data["y"]), by=wrap(data["site"]))
    assert (fit.names, list(fit.keys)) == (("Intercept", "x", "z"), ["site"])
    close(fit.predict(wrap(data[["z", "x"]]), by=data["site"]), fit.fitted)
    for call in (
        lambda: mf.ols(wrap(data[["x"]]), data["y"][::-1]),
        lambda: mf.ols(data[["x"]], wrap(data["y"][::-1])),
        lambda: mf.ols("y ~ x", wrap(data), weights=data["w"][::-1]),
        lambda: mf.ols("y ~ x", {"x": wrap(data["x"]), "y": data["y"][::-1]}),
    ):
        with pytest.raises(ValueError, match="different index"):
            call()


@pytest.mark.parametrize(
    "name", ["levels", "dtype", "want", "toarray", "to_frame", "to_native", "_meta", "chunks", "name"]
)
def test_a_column_may_have_any_name(data, name):
    X = data[["x", "z"]].rename(columns={"z": name})
    close(mf.ols(X, data["y"]).predict(X[[name, "x"]]), mf.ols("y ~ x + z", data).fitted)
    with pytest.raises(ValueError, match="different index"):
        mf.ols(X, data["y"][::-1])


def test_a_list_of_frames_must_agree_on_its_columns(data):
    X, y = data[["x", "z"]], [data["y"], data["y"]]
    close(mf.ols([X, X], y).coef[1], mf.ols(X, data["y"]).coef)
    with pytest.raises(ValueError, match="columns in different orders"):
        mf.ols([X, X[["z", "x"]]], y)


def test_named_keys_match_by_name(data):
    fit = mf.ols("y ~ x", data, by=["site", "arm"])
    for by in (["arm", "site"], data[["arm", "site"]], [data["arm"], data["site"].to_numpy()]):
        close(fit.predict(data, by=by), fit.fitted)
    mixed = mf.mixed(data[["x"]], data["y"], groups=data[["k", "site"]])
    close(mixed.predict(data[["x"]], groups=data[["site", "k"]]), mixed.fitted)


def test_a_prediction_in_which_no_key_matches_warns(data):
    fit = mf.ols("y ~ x", data, by="site")
    with pytest.warns(mf.FitWarning, match="no key in by .* such as 7, and the fit such as 0"):
        assert np.isnan(fit.predict(data, by=data["site"] + 7)).all()
    assert np.isnan(fit.predict(data, by=data["site"] + 1)).sum() == N // 2


def test_numbered_columns_match_by_number(data):
    X = pd.DataFrame(data[["x", "z"]].to_numpy())
    fit = mf.ols(X, data["y"])
    close(fit.predict(X[[1, 0]]), fit.fitted)
    close(fit.predict(X[[1, 0]].iloc[3]), fit.fitted[3:4])
    unlabelled = mf.ols(X[[1, 0]].to_numpy(), data["y"])
    close(unlabelled.predict(X[[1, 0]]), fit.fitted)


def test_labelled_contrasts_priors_and_covariances_match_by_label(data):
    fit, weights = mf.ols("y ~ x + z", data), pd.Series({"z": 3.0, "Intercept": 1, "x": 2})
    close(fit.contrast(weights).estimate, fit.coef @ [1, 2, 3])
    close(fit.f_test(weights.to_frame().T).f, fit.f_test([1, 2, 3]).f)
    close(
        mf.bayes("y ~ x + z", data, weights, weights, 1).coef, mf.bayes("y ~ x + z", data, [1, 2, 3], [1, 2, 3], 1).coef
    )
    cov = pd.DataFrame(np.diag(data["w"]))
    close(mf.gls("y ~ x", data, cov.iloc[::-1, ::-1]).coef, mf.ols("y ~ x", data, weights=1 / data["w"]).coef)


def shuffled(data, library):
    """The same rows, in an order that each run may choose anew."""
    if library == "polars":
        return pl.from_pandas(data.assign(row=range(N))).lazy().group_by("row").mean()
    return dd.from_pandas(data, 5).merge(dd.from_pandas(pd.DataFrame({"k": range(30)}), 3), on="k", broadcast=False)


@pytest.mark.parametrize("library", ["polars", "dask"])
def test_the_lazy_arguments_of_a_call_are_paired(data, library):
    lazy = shuffled(data, library)
    x, y, k, w, site = (
        (lazy.select(name) if library == "polars" else lazy[name]) for name in ("x", "y", "k", "w", "site")
    )
    close(np.ravel(mf.ols(x, y, by=site).coef), np.ravel(mf.ols("y ~ x", data, by="site").coef))
    want = mf.ols("y ~ x", data, by="site", cov=mf.Cluster("k"))
    close(mf.ols("y ~ x", lazy, by=[site], cov=mf.Cluster(k)).se, want.se)
    close(np.ravel(mf.ols("~ x", y, data=lazy, by="site").coef), np.ravel(want.coef))
    close(np.ravel(mf.scan(x, y, "~ z", data=lazy).coef), mf.ols("y ~ z + x", data).coef[2:])
    close(mf.gee("y ~ x", lazy, cluster=k).coef, mf.gee("y ~ x", data, cluster="k").coef, 1e-6)
    close(mf.mixed("y ~ x", lazy, groups=k).coef, mf.mixed("y ~ x + (1 | k)", data).coef, 1e-5)
    close(np.sort(want.predict(lazy, by=site)), np.sort(want.fitted))
    if library == "dask":
        close(mf.ols("y ~ x", {"x": x, "y": y}, weights=w).coef, mf.ols("y ~ x", data, weights="w").coef)
    with pytest.warns(mf.FitWarning, match="no promised order"):
        mf.ols("y ~ x", lazy, weights=data["w"].to_numpy())


def test_a_dask_array_in_memory_keeps_its_mask_and_a_frame_its_index(data):
    y = np.ma.masked_greater(data["y"].to_numpy(), 2)
    close(mf.ols(data["x"].to_numpy(), da.from_array(y, 50)).coef, mf.ols(data["x"].to_numpy(), y).coef)
    close(
        mf.ols("y ~ x", dd.from_pandas(data, 3).set_index("site"), by="site").coef,
        mf.ols("y ~ x", data, by="site").coef,
    )


def test_the_numbers_within_dask_partitions_are_no_index(data):
    lazy = dd.from_pandas(data, 3).reset_index(drop=True)
    close(mf.ols(lazy[["x"]], data["y"]).coef, mf.ols("y ~ x", data).coef)
    close(mf.ols("y ~ x", lazy, weights=data["w"]).coef, mf.ols("y ~ x", data, weights="w").coef)
    close(mf.ols(lazy[["x"]], dd.from_pandas(data, 4).reset_index(drop=True)["y"]).coef, mf.ols("y ~ x", data).coef)
    panel = data.set_axis(np.arange(N) // 3)
    for X, y in (
        (lazy[["x"]], lazy.sample(frac=1, random_state=0)["y"]),
        (lazy[["x"]], data["y"].sort_values()),
        (lazy[lazy["site"] == 0][["x"]], lazy[lazy["site"] == 1]["y"]),
        (dd.from_pandas(panel, 3)[["x"]], panel["y"][::-1]),
    ):
        with pytest.raises(ValueError, match="different index"):
            mf.ols(X, y)


@pytest.mark.parametrize("size", ["500B", "2kB"])
def test_no_row_is_lost_where_dask_splits_partitions_by_size(data, tmp_path, size):
    dd.from_pandas(data, 6).to_parquet(tmp_path)
    lazy = dd.read_parquet(tmp_path).repartition(partition_size=size)
    for columns in (["x"], ["x", "z", "w"]):
        close(mf.ols(lazy[columns], lazy["y"]).coef, mf.ols(data[columns], data["y"]).coef)
    running = lazy["y"] + 0 * lazy["w"].cumsum()
    close(manyfit.dask.ols(lazy[["x"]], running).coef, mf.ols("y ~ x", data).coef)


# Each makes a column from a NumPy array, and keeps its type.
COLUMNS = {
    "numpy": np.asarray,
    "big-endian": lambda own: pd.Series(own.astype(own.dtype.newbyteorder(">"))),
    "sparse": lambda own: pd.Series(pd.arrays.SparseArray(own)),
    "nullable": lambda own: pd.Series(pd.array(own)),
    "pandas on arrow": lambda own: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(own))),
    "polars": pl.Series,
    "arrow": pa.array,
    "runs": lambda own: pc.run_end_encode(pa.array(own)),
}


def frame_of(container, **columns):
    made = {name: COLUMNS[container](own) for name, own in columns.items()}
    return {"polars": pl.DataFrame, "arrow": pa.table, "runs": pa.table}.get(container, pd.DataFrame)(made)


@pytest.mark.parametrize("dtype", ["f4", "f2"])
@pytest.mark.parametrize("container", COLUMNS)
def test_the_rank_rule_allows_for_narrow_floats(rng, container, dtype):
    if dtype == "f2" and container in ("nullable", "runs"):
        dtype = "f4"  # they cannot hold it
    a, b, y = rng.normal(5, 1, (3, 50)).astype(dtype)
    X = frame_of(container, a=a, b=b, c=a + b)
    columns = {name: COLUMNS[container](own) for name, own in {"a": a, "b": b, "c": a + b, "y": y}.items()}
    assert ols(X, y).rank == ols("y ~ .", columns).rank == ols("y ~ a + b + I(1 * c)", columns).rank == 3
    for candidates in (columns["c"], frame_of(container, c=a + b)):
        with pytest.warns(mf.FitWarning, match="RANK_DEFICIENT"):
            mf.scan(candidates, y, np.c_[a, b].astype(float))


def test_objects_keep_the_precision_of_their_numbers(rng):
    a, b, y = rng.normal(5, 1, (3, 50)).astype("f4")
    X = np.array([list(a), list(b), list(a + b)], object).T
    assert ols(X, y).rank == ols(pd.DataFrame(X), y).rank == 3


@pytest.mark.parametrize("container", COLUMNS)
def test_a_scan_sees_the_type_of_its_candidates(rng, container):
    y, calls = rng.normal(size=40), np.int8([0, 1, 2, -1] * 10)
    for candidates in (COLUMNS[container](calls), frame_of(container, a=calls, b=calls[::-1].copy())):
        with pytest.warns(mf.FitWarning, match="int8 and holds -1;"):
            mf.scan(candidates, y)
    doses = np.where(calls < 0, -99.9, calls).astype("f4")
    assert mf.scan(frame_of(container, a=doses), y, missing_value=-99.9).nobs == 30


@pytest.mark.parametrize("container", ["numpy", "nullable", "polars", "arrow"])
@pytest.mark.parametrize(
    "code",
    [
        "I(dose > 0.2)",
        "I(0.2 == dose)",
        "I(dose.between(0.2, 0.3))",
        "I(dose.le(0.2))",
        "I(dose.isin([0.1, 0.3]))",
        "I(dose in (0.1, 0.3))",
        "I(dose.map({0.1: 5, 0.2: 1, 0.3: 0}))",
        "cut(dose, c(0, 0.2, 1))",
        "factor(dose, levels=c(0.3, 0.1, 0.2))",
        "relevel(factor(dose), '0.2')",
        "C(dose, contr.treatment(0.2))",
        "C(dose, levels=[0.3, 0.1, 0.2])",
    ],
)
def test_a_number_in_code_means_the_float32_that_prints_so(data, container, code):
    dose, y = np.array([0.1, 0.2, 0.3])[data["k"] % 3], data["y"].to_numpy()
    narrow, wide = (mf.ols(f"y ~ {code}", frame_of(container, y=y, dose=own)) for own in (dose.astype("f4"), dose))
    assert narrow.names == wide.names
    close(narrow.coef, wide.coef)
    close(narrow.predict({"dose": dose}), wide.fitted)


@pytest.mark.parametrize("hours", [-8, 1, 5.5])
def test_code_sees_a_fixed_offset_whatever_it_is_called(rng, hours, tmp_path):
    zone = dt.timezone(dt.timedelta(hours=hours), "CET")
    data = pd.DataFrame({"t": pd.date_range("2020-07-01", periods=30, freq="h", tz=zone), "y": rng.normal(size=30)})
    mf.ols("y ~ I(t.dt.hour)", data).save(tmp_path / "fit.npz")
    elsewhere = data.assign(t=data["t"].dt.tz_convert("UTC"))
    close(mf.load(tmp_path / "fit.npz", trust=True).predict(elsewhere), mf.ols(np.arange(30) % 24, data["y"]).fitted)
