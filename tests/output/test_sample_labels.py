"""Files with labels of many types, which every later release must open whole. They must never be written again."""

import datetime as dt
import json
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close

pytestmark = pytest.mark.portable

HERE = Path(__file__).parent
ROW = np.arange(36)


def cycle(*labels):
    return pd.Series(labels).take(ROW % 3).reset_index(drop=True)


DATA = pd.DataFrame(
    {
        "x": np.cos(ROW) + ROW / 9,
        "y": np.sin(ROW**2),
        "day": cycle(dt.date(2020, 1, 2), pd.NaT, dt.date(2020, 1, 1)),
        "pair": cycle((2, "a"), (1, "b"), (1, "a")),
        "zoned": cycle(*pd.date_range("2021-03-01", periods=3, tz="UTC+05:30")).dt.as_unit("us"),
        "size": pd.Categorical.from_codes(2 - ROW // 12, ["small", "medium", "large"], ordered=True),
        "month": cycle(*pd.period_range("2020-01", periods=3, freq="M")),
        "bin": pd.cut(ROW % 3, [-1, 0, 1, 2]),
        "stamp": cycle(*pd.to_datetime([1, 2, 3], utc=True).tz_convert("Asia/Tokyo")).astype(object),
        "span": cycle(*pd.to_timedelta([1, 2, 3])).astype(object),
        "id": cycle(*(uuid.UUID(int=number) for number in range(3))),
        "count": pd.array([2**60 + 1, None, 2**60] * 12),
    }
)
FORMAT_1 = {"nat": "day", "tuples": "pair", "zoned": "zoned"}  # each in format1/ as keys-name.npz
FORMAT_2 = ["month", "bin", "stamp", "span", "id", "count", "zoned", "pair"]
GROWING = "y ~ size + scale(x)"


@pytest.mark.parametrize(("name", "by"), FORMAT_1.items())
def test_keys_that_the_first_release_saved(name, by):
    old, new = mf.load(HERE / "format1" / f"keys-{name}.npz"), mf.ols("y ~ x", DATA, by=by)
    assert old.keys[by].tolist() == new.keys[by].tolist()
    close(old.predict(DATA, by=by), new.fitted)


def test_an_accumulator_of_the_first_release_keeps_its_declared_order():
    total = mf.load(HERE / "format1" / "keys-accumulator.npz").add("y ~ x", DATA, by=["size", "zoned"])
    fit = total.fit()
    assert fit.keys["size"][::3].tolist() == ["small", "medium", "large"]
    close(fit.group(("small", "2021-03-01")).coef, mf.ols("y ~ x", DATA[24::3]).coef)


def test_zoned_levels_of_the_first_release_merge_with_new_ones():
    old, new = mf.load(HERE / "format1" / "levels-accumulator.npz"), mf.Accumulator().add("y ~ C(zoned)", DATA)
    close(old.merge(new).fit().predict(DATA), mf.ols("y ~ C(zoned)", DATA).fitted)
    assert old.fit().nobs == 2 * len(DATA)


def test_keys_of_every_tag():
    old, new = mf.load(HERE / "format2-labels" / "keys.npz"), mf.ols("y ~ x", DATA, by=FORMAT_2)
    pd.testing.assert_frame_equal(old.tidy().drop(columns="term"), new.tidy().drop(columns="term"))


def test_an_accumulator_that_has_yet_to_see_a_level():
    total = mf.load(HERE / "format2-labels" / "accumulator.npz", trust=True).add(GROWING, DATA[24:], by="month")
    close(total.fit().coef, mf.ols(GROWING, DATA, by="month").coef, 1e-8)


@pytest.mark.parametrize(("by", "version"), [("day", 1), ("pair", 1), ("size", 1), ("month", 2), ("bin", 2), ("id", 2)])
def test_only_new_tags_make_a_file_newer(tmp_path, by, version):
    mf.ols("y ~ x", DATA, by=by).save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as file:
        assert json.loads(file["header"].tobytes())["version"] == version


def test_code_keeps_the_tuples_that_it_uses(tmp_path):
    table, key = {("a", 1): 2.0}, ("a", 1)
    fit = mf.ols("y ~ I(x * table[key])", DATA)
    fit.save(tmp_path / "fit.npz")
    close(mf.load(tmp_path / "fit.npz", trust=True).predict(DATA), fit.coef[0] + fit.coef[1] * table[key] * DATA["x"])
