"""What names a label, who owns it, and which ones draw a warning."""

import datetime as dt
import enum
import tracemalloc
import unicodedata
import uuid
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
from truth import close, quiet

pytestmark = pytest.mark.portable


def means(by):
    """The coefficient of a group is the mean of its rows' numbers."""
    n = 2 * len(by)
    rows = np.arange(n) // 2
    doubled = by.iloc[rows].reset_index(drop=True) if isinstance(by, pd.Series) else by[rows]
    return mf.ols(np.empty((n, 0)), rows + np.tile([-0.1, 0.1], len(by)), by=doubled)


BERLIN = pd.Series(
    pd.to_datetime(["2021-02-28 23:00", "2021-10-31 00:30", "2021-10-31 01:30"], utc=True)
).dt.tz_convert("Europe/Berlin")


@pytest.mark.parametrize(
    "times", [BERLIN, pl.from_pandas(BERLIN), BERLIN.astype(object)], ids=["pandas", "polars", "objects"]
)
def test_text_names_a_time_in_its_own_zone(times):
    fit = means(times)
    for first in (
        "2021-03-01",
        dt.date(2021, 3, 1),
        dt.datetime(2021, 3, 1),
        "2021-02-28T23:00Z",
        np.datetime64("2021-02-28T23"),
    ):
        close(fit.group(first).coef, [0])
    close(fit.predict(np.empty((2, 0)), by=["2021-10-31 02:30+01:00", "2021-03-01 00:00"]), [2, 0])
    with pytest.raises(ValueError, match="no single instant in the zone Europe/Berlin; give its offset"):
        fit.group("2021-10-31 02:30")
    with pytest.raises(ValueError, match="no group has the key"):
        fit.group("2021-02-28 23:00")


def test_levels_are_named_on_their_own_clock():
    data = pd.DataFrame({"t": BERLIN.repeat(2), "y": [1.0, 2, 4, 5, 7, 9]})
    fit = mf.ols("y ~ 0 + C(t)", data)
    assert fit.names == ("C(t)[2021-03-01]", "C(t)[2021-10-31T02:30:00+02:00]", "C(t)[2021-10-31T02:30:00+01:00]")
    close(fit.predict({"t": [name[5:-1] for name in fit.names]}), fit.coef)
    close(fit.predict(data.assign(t=data["t"].dt.tz_convert("Asia/Tokyo"))), fit.fitted)
    with pytest.warns(mf.FitWarning, match="without a zone in another, which are taken to be in UTC"):
        close(fit.predict(data.assign(t=data["t"].dt.tz_convert(None))), fit.fitted)


@pytest.mark.parametrize(
    ("labels", "names_it", "does_not"),
    [
        (
            np.float32([0.1, 0.2]),
            [0.2, np.float32(0.2), float(np.float32(0.2)), Decimal("0.2")],
            [0.2001, 1e300, "0.2"],
        ),
        (np.float32([1, 2**24]), [2**24], [2**24 + 1]),
        (np.array([0.1, 0.2]), [np.float32(0.2), np.float16(0.2)], [0.2 + 1e-16]),
        (np.array([2**60, 2**60 + 1]), [2**60 + 1, np.uint64(2**60 + 1)], [2**60 + 2, 2**70, 0.5]),
        (np.array([0, 2**64 - 1], "u8"), [2**64 - 1], [-1, 2.0**64]),
        (np.array([Decimal("0.1"), Decimal("0.2")]), [0.2, Decimal("0.20")], [0]),
        (np.array(["1700", "1816-03-29T05:56:08.066277376"], "M8[ns]"), [], [np.datetime64("9999-12-31", "s")]),
        (np.array(["2020", "9999-12-31"], "M8[s]"), ["9999-12-31", dt.date(9999, 12, 31)], ["9999-12-31T00:00:00.5"]),
        (np.array([1, 2], "m8[D]"), [pd.Timedelta(hours=48), dt.timedelta(2), "2 days"], [pd.Timedelta(hours=49), "x"]),
        (pd.Series(pd.period_range("2020", periods=2, freq="Q")), ["2020Q2"], [pd.Period("2020-04"), "2020-05"]),
        (pd.Series(pd.cut([1, 3], [0, 2, 5])), ["(2, 5]", pd.Interval(2, 5)], [3, pd.Interval(2, 5, "left")]),
    ],
)
def test_a_label_is_named_exactly(labels, names_it, does_not):
    fit = means(labels)
    for name in names_it:
        close(fit.group(name).coef, [1])
        close(fit.predict(np.empty((1, 0)), by=[name]), [1])
    for name in does_not:
        with pytest.raises(ValueError, match="no group has the key"):
            fit.group(name)


@pytest.mark.parametrize(
    "labels",
    [
        [5, 2**63 + 1, 2**63 + 2],
        [-1, 2**63 + 1, 2**63 + 2],
        [2**60, 2**60 + 1, np.nan],
        [0.5, np.int64(2**60), np.int64(2**60 + 1)],
    ],
)
def test_a_list_keeps_its_integers(labels):
    fit = mf.ols(np.empty((6, 0)), np.arange(6), by=labels * 2)
    assert fit.keys["group"].tolist()[:2] == labels[:2]
    close(fit.coef[:, 0], [1.5, 2.5, 3.5])


def test_categories_of_several_kinds():
    data = pd.DataFrame({"g": pd.Categorical([1, 2, "3+"] * 2, [1, 2, "3+"]), "y": [1, 2, 4, 3, 4, 8]})
    close(mf.ols("y ~ 1", data, by="g").group("3+").coef, [6])
    fit = mf.ols("y ~ relevel(g, '3+')", data)
    close(fit.coef, [6, -4, -3])
    close(fit.predict({"g": ["3+"]}), [6])


@pytest.mark.parametrize(
    "labels", [pd.to_datetime(["2020-01-01 00:00", "2020-01-02 03:00"]), BERLIN[:2], pd.to_timedelta([1, 2], "D")]
)
def test_a_level_has_one_name_as_an_object_or_not(labels):
    typed = pd.Series(labels).repeat(2).reset_index(drop=True)
    names = [
        mf.ols("y ~ C(g)", pd.DataFrame({"g": own, "y": [1, 2, 4, 7]})).names for own in (typed, typed.astype(object))
    ]
    assert names[0] == names[1]


def test_keys_from_polars_text_take_numpys_text_functions():
    assert np.strings.upper(means(pl.Series(["a", "b"])).keys["group"]).tolist() == ["A", "B"]


def test_members_of_an_enumeration():
    grade = enum.IntEnum("grade", "low high")
    assert mf.ols(np.empty((4, 0)), [1, 2, 4, 6], by=[*grade] * 2).keys["group"].tolist() == [1, 2]


@pytest.mark.skipif(not hasattr(pa, "uuid"), reason="this PyArrow has no UUIDs")
def test_uuids_in_arrow():
    ids = [uuid.UUID(int=number) for number in (1, 2)]
    data = pa.table({"g": pa.array([own.bytes for own in ids * 2], pa.uuid()), "y": [1, 2, 3, 6]})
    close(mf.ols("y ~ g", data).coef, [2, 2])
    fit = mf.Accumulator().add("y ~ 1", data, by="g").fit()
    close(fit.group(ids[1]).coef, [4])
    assert fit.glance()["g"].to_pylist() == ids


def added(*chunks):
    total = mf.Accumulator()
    for labels in chunks:
        total.add(np.empty((len(labels), 0)), np.arange(len(labels)), by=labels)
    with quiet():
        return total.fit()


def test_chunks_of_other_dtypes_keep_their_labels_apart():
    far, near = np.array(["9999-12-31"], "M8[s]"), np.array(["2020-01-01"], "M8[ns]")
    assert added(far, near).keys["group"].tolist() == [dt.datetime(2020, 1, 1), dt.datetime(9999, 12, 31)]
    with pytest.raises(ValueError, match="neither unit holds all"):
        added(far, near + 1)
    with pytest.raises(ValueError, match="several units"):
        added([far[0], near[0]])
    assert added(np.float32([0.1, 0.2]), np.array([np.float32(0.1), 1 / 3], float)).nobs.tolist() == [2, 1, 1]
    assert added(np.float32([2**27]), np.array([2**27])).keys["group"].tolist() == [2**27]
    assert added(np.array([2**60, 2**60 + 1]), np.array([2.0**60, np.nan])).nobs.tolist() == [2, 1, 1]
    assert added([dt.date(2020, 1, 1)], near).nobs.tolist() == [2]
    with pytest.raises(TypeError, match="holds text, but earlier chunks had numbers"):
        added([1], ["1"])


def test_ordered_chunks_with_dictionaries_of_their_own():
    parts = [pa.DictionaryArray.from_arrays([1, 0], own, ordered=True) for own in (["low", "mid"], ["mid", "high"])]
    assert added(*parts).keys["group"].tolist() == ["low", "mid", "high"]
    assert added(pa.chunked_array(parts)).keys["group"].tolist() == ["low", "mid", "high"]


def test_narrow_codes_with_more_labels_than_they_hold():
    parts = [
        pa.DictionaryArray.from_arrays(pa.array(range(100), pa.int8()), [f"{c}{i:02}" for i in range(100)])
        for c in "ab"
    ]
    with quiet():
        table = mf.ols("y ~ 1", pa.table({"g": pa.chunked_array(parts), "y": np.arange(200)}), by="g").glance()
    assert table["g"].to_pylist() == pa.chunked_array(parts).to_pylist()


@pytest.mark.limits
@pytest.mark.parametrize("ordered", [False, True])
def test_a_dictionary_that_chunks_share_is_read_once(ordered):
    n = 100_000
    whole = pa.DictionaryArray.from_arrays(np.arange(n) // 4, np.char.mod("id%d", np.arange(n // 4)), ordered=ordered)
    tracemalloc.start()
    fit = mf.ols(np.empty((n, 0)), np.arange(n), by=pa.chunked_array([whole[at : at + 200] for at in range(0, n, 200)]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(fit.group("id7").coef, [29.5])
    assert peak < 20e6  # a copy for each chunk would take 100 MB


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.ma.asarray,
        lambda array: pd.Series(array, copy=False),
        lambda array: pd.arrays.IntegerArray(array, np.zeros(len(array), bool)),
        lambda array: pd.Categorical.from_codes(range(len(array)), pd.Index(array, copy=False)),
        lambda array: pd.arrays.ArrowExtensionArray(pa.array(array)),
        pl.Series,
        pa.array,
        lambda array: pa.DictionaryArray.from_arrays(np.arange(len(array)), array, ordered=True),
    ],
)
def test_a_result_owns_its_labels(wrap):
    labels, y = np.array([1, 2, 3]), np.arange(3.0)
    data = {"y": y, "g": wrap(labels)}
    with quiet():
        grouped, coded = mf.ols("y ~ 1", data, by="g"), mf.ols("y ~ 0 + C(g)", data)
        total, windows = mf.Accumulator().add("y ~ 1", data, by="g"), mf.ols("y ~ 1", data, window=mf.Window(2, on="g"))
        labels += 100
        for fit in (grouped, total.fit()):
            assert fit.keys["g"].tolist() == fit.glance()["g"].tolist() == [1, 2, 3]
    assert windows.table("coef")["g"].tolist() == [1, 2, 3]
    close(coded.predict({"g": [3]}), [2])


PAIRS = [
    ("North", "North "),
    ("north", "NORTH"),
    ("Zürich", unicodedata.normalize("NFD", "Zürich")),
    ("a", "a\xa0"),
    ("STRASSE", "straße"),
]
CONTAINERS = {
    "list": list,
    "numpy": np.array,
    "pandas": pd.Series,
    "category": lambda labels: pd.Series(labels, dtype="category"),
    "polars": pl.Series,
    "polars category": lambda labels: pl.Series(labels, dtype=pl.Categorical),
    "arrow": pa.array,
    "dictionary": lambda labels: pa.array(labels).dictionary_encode(),
}


@pytest.mark.parametrize("others", [1, 300])
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("pair", PAIRS, ids=ascii)
def test_lookalikes_stay_apart_with_a_warning_that_shows_them(pair, container, others):
    rest = [f"É{number}" if number % 2 else f"e {number}" for number in range(others)]

    def fit(labels):
        by = [CONTAINERS[container](labels * 4), np.repeat([0, 1], 2 * len(labels))]
        return mf.ols(np.empty((4 * len(labels), 0)), np.arange(4 * len(labels)), by=by)

    with pytest.warns(mf.FitWarning, match="differ only by case, outer spaces or Unicode form") as caught:
        assert fit([*pair, *rest]).shape == (2 * others + 4,)
    assert len(caught) == 1
    assert all(repr(label) in str(caught[0].message) or ascii(label) in str(caught[0].message) for label in pair)
    assert fit([pair[0], *rest]).shape == (2 * others + 2,)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: mf.ols("y ~ g", d),
        lambda d: mf.ols("y ~ C(h)", d, by="g", cov=mf.Cluster("h")),
        lambda d: mf.ols("y ~ x", d, cov=mf.Cluster("g")),
        lambda d: mf.mixed("y ~ x + (1 | g)", d),
        lambda d: mf.gee("y ~ x", d, cluster="g"),
        lambda d: mf.scan(d[["x"]], d["y"], "~ g", data=d),
        lambda d: mf.Accumulator().add("y ~ x", d[d.g == "a"], by="g").add("y ~ x", d[d.g != "a"], by="g").fit(),
        lambda d: mf.Accumulator().add("y ~ g", d).add("y ~ g", d).fit(),
    ],
)
def test_each_call_warns_once_of_lookalikes(rng, call):
    data = pd.DataFrame({"g": ["a", "A", "b"] * 20, "h": ["u", "u ", "v", "w"] * 15, "x": rng.normal(size=60)})
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(data.assign(y=rng.normal(size=60) + np.tile([0, 5, 9], 20)))
    assert sum("differ only by case" in str(warning.message) for warning in caught) == 1
