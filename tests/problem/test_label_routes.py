"""Every kind of label, through every container and every route, there and back."""

import datetime as dt
import pickle
import zlib

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
import manyfit.dask as mfd
from label_kinds import CASES, KINDS, containers, objects
from truth import close, quiet

pytestmark = pytest.mark.portable

ROWS = 48
CUTS = [(0, 3), (3, 20), (20, ROWS)]


class Case:
    def __init__(self, kind_name, container):
        self.name, self.kind = kind_name, KINDS[kind_name]
        rng = np.random.default_rng(zlib.crc32(f"{kind_name} {container}".encode()))
        count = len(self.kind.labels)
        every = np.arange(-self.kind.gaps, count)
        # The first chunk has only the last label, and the second starts with a gap.
        self.codes = np.r_[[count - 1] * 3, every, every, rng.choice(every, ROWS - 3 - 2 * len(every))]
        self.y = rng.normal(size=ROWS) + self.codes
        self.column = containers(self.kind)[container](self.kind, self.codes)
        self.expected = self.kind.labels + [None] * self.kind.gaps
        self.places = np.where(self.codes < 0, count, self.codes)
        self.means = np.bincount(self.places, self.y) / np.bincount(self.places)

    def data(self, start=0, stop=ROWS):
        """A frame of the column's library, or else a dict."""
        columns = {"y": self.y[start:stop], "g": self.column[start:stop]}
        if isinstance(self.column, pd.Series):
            return pd.DataFrame(columns)
        return {pl.Series: pl.DataFrame, pa.ChunkedArray: pa.table}.get(type(self.column), dict)(columns)


@pytest.fixture(params=CASES, ids="-".join)
def case(request):
    return Case(*request.param)


def reopened(result, folder):
    result.save(folder / "result.npz")
    return mf.load(folder / "result.npz")


def assert_labels(got, expected):
    assert len(got) == len(expected)
    for label, wanted in zip(got, expected, strict=True):
        if wanted is None:
            assert label is None or label is pd.NA or label != label
        elif getattr(wanted, "tzinfo", None) is not None:
            assert pd.Timestamp(label).tz_convert("UTC") == wanted.tz_convert("UTC")
        elif type(wanted) is dt.date:  # pandas has only times
            assert pd.Timestamp(label) == pd.Timestamp(wanted)
        else:
            assert label == wanted
            assert isinstance(label, bool | np.bool_) == isinstance(wanted, bool)
            assert isinstance(label, float | np.floating) == isinstance(wanted, float | np.floating)


def entries(column):
    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.ArrowDtype):
        return column.array.__arrow_array__().to_pylist()
    if isinstance(column, pl.Series) and column.dtype == pl.Datetime("ns"):
        return list(column.to_pandas())
    if isinstance(column, pa.ChunkedArray):
        is_pandas_type = "extension<pandas" in str(column.type)
        if is_pandas_type and pa.types.is_dictionary(column.type):
            chunk = column.chunk(0)
            column = chunk.dictionary.take(chunk.indices)
        return list(column.to_pandas()) if is_pandas_type else column.to_pylist()
    return list(column)


def assert_type_is_kept(column, given):
    if "string_view" in str(getattr(given, "type", getattr(given, "dtype", ""))):  # which PyArrow could not sort
        assert "large_string" in str(getattr(column, "type", getattr(column, "dtype", "")))
    elif isinstance(given, pa.ChunkedArray):
        assert column.type == (given.type.value_type if pa.types.is_run_end_encoded(given.type) else given.type)
    elif "Europe/Berlin" in repr(getattr(given, "dtype", None)):  # pandas 2 reads a zone's name as pytz's zone
        assert repr(column.dtype) == repr(given.dtype)
    elif isinstance(given, pd.Series | pl.Series):
        assert column.dtype == given.dtype


def assert_groups(fit, case):
    close(fit.coef[:, 0], case.means)
    assert_labels(list(fit.keys["g"]), case.expected)
    for labels in (case.expected, fit.keys["g"]):
        close([fit.group(label).coef[0] for label in labels], case.means)
    close(fit.predict(case.data(), by="g"), case.means[case.places])
    close(fit[::-1].predict(case.data(), by=objects(case.kind, case.codes)), case.means[case.places])
    table = fit.glance()
    assert_labels(entries(table["g"]), case.expected)
    assert_type_is_kept(table["g"], case.column)
    assert_type_is_kept(fit[:0].glance()["g"], case.column)


def test_groups(case, tmp_path):
    fit = mf.ols("y ~ 1", case.data(), by="g")
    for result in (fit, pickle.loads(pickle.dumps(fit)), reopened(fit, tmp_path)):
        assert_groups(result, case)
    for given in (
        mf.ols(np.empty((ROWS, 0)), case.y, by=case.column),
        mf.ols("y ~ 1", {"y": case.y, "g": case.column}, by="g"),
    ):
        close(given.coef[:, 0], case.means)
        assert_labels(list(*given.keys.values()), case.expected)


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_tables_in_any_library(case, backend):
    got = entries(mf.ols("y ~ 1", case.data(), by="g").table("coef", backend=backend)["g"])
    # Arrow has no type for these, so they come as text.
    as_text = backend == "pyarrow" and case.name in ("tuples", "beyond 64 bits")
    assert_labels(got, [label and str(label) for label in case.expected] if as_text else case.expected)


def test_accumulators(case, tmp_path):
    first, second, third = (mf.Accumulator().add("y ~ 1", case.data(*cut), by="g") for cut in CUTS)
    total = (
        reopened(first, tmp_path).merge(pickle.loads(pickle.dumps(second))).add("y ~ 1", case.data(*CUTS[2]), by="g")
    )
    assert_groups(reopened(total, tmp_path).fit(), case)
    assert_groups(third.merge(second).merge(first).fit(), case)


def test_levels(case, tmp_path):
    count = len(case.kind.labels)
    fit = mf.ols("y ~ 0 + C(g)", case.data())
    close(fit.coef, case.means[:count])
    assert len(set(fit.names)) == count
    for result in (fit, reopened(fit, tmp_path)):
        for new in (case.data(), {"g": objects(case.kind, case.codes)}):
            close(result.predict(new), np.where(case.codes < 0, np.nan, case.means[case.places]))
    base = case.kind.labels[-1]
    close(mf.ols("y ~ C(g, contr.treatment(base))", case.data()).coef[0], case.means[case.kind.labels.index(base)])
    listed = case.kind.labels[::-1]
    close(mf.ols("y ~ 0 + C(g, levels=listed)", case.data()).coef, case.means[: len(listed)][::-1])


def test_clusters_and_random_effects(case, tmp_path):
    x, numbers = np.cos(np.arange(ROWS)), np.ma.array(case.codes, mask=case.codes < 0)
    close(mf.ols(x, case.y, cov=mf.Cluster(case.column)).se, mf.ols(x, case.y, cov=mf.Cluster(numbers)).se)
    with quiet():
        fit, expected = (mf.mixed(x, case.y, groups=groups) for groups in (case.column, numbers))
    for result in (fit, reopened(fit, tmp_path)):
        assert_labels(list(*result.levels.values()), case.kind.labels)
        close(result.predict(x, groups=case.column), expected.predict(x, groups=numbers))
        assert len(set(entries(result.tidy("blups")["level"]))) == len(case.kind.labels)


@pytest.mark.parametrize("kind", [name for name, container in CASES if container == "pandas"])
def test_dask(kind):
    case = Case(kind, "pandas")
    with dask.config.set({"dataframe.convert-string": False, "scheduler": "synchronous"}):
        frame = dd.from_pandas(case.data(), chunksize=7)
        assert_groups(mfd.ols("y ~ 1", frame, by="g"), case)
        levels, in_memory = mfd.ols("y ~ C(g)", frame), mf.ols("y ~ C(g)", case.data())
    assert levels.names == in_memory.names
    close(levels.coef, in_memory.coef)
    lazy = mfd.tidy("y ~ 1", frame, by="g", npartitions=5)
    table = lazy.compute()
    assert len(table) == len(case.means)
    table = table.iloc[np.abs(table["coef"].to_numpy() - case.means[:, None]).argmin(axis=1)]
    close(table["coef"], case.means)
    assert_labels(entries(table["g"]), case.expected)
    assert_type_is_kept(table["g"], case.column)
    assert lazy["g"].dtype == case.column.dtype
