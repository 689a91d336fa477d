"""Group keys of every kind, against Python's own sorting."""

import datetime

import numpy as np
import pandas as pd
import pytest

from truth import close, ols

pytestmark = pytest.mark.portable

WORDS = [
    "",
    "a",
    "a b",
    "ab",
    "b",
    "é",
    "日本",
    "seven77",
    "eight888",
    "x" * 15,
    "x" * 16,
    "x" * 16 + "y",
    "xy" * 20,
]
LEVELS = {
    "dense": np.arange(-5, 30),
    "gaps": np.array([3, 9, 10, 200], "u1"),
    "sparse": np.array([-(2**63), -1, 0, 2**53, 2**53 + 1, 2**63 - 1]),
    "top": np.array([0, 2**64 - 2, 2**64 - 1], "u8"),
    "swapped": np.array([-300, 2, 256], ">i2"),
    "bool": np.array([False, True]),
    "float": np.array([-np.inf, -1.5, 0, 1e-320, 2, np.inf]),
    "half": np.array([-1, 0.5, 3], "f2"),
    "date": np.array(["1900-01-01", "1970-01-01", "2024-02-29"], "M8[D]"),
    "duration": np.array([-4, 0, 7], "m8[s]"),
    "text": np.array(sorted(WORDS)),
    "bytes": np.array(sorted(word.encode() for word in WORDS)),
    "StringDType": np.array(sorted(WORDS), np.dtypes.StringDType()),
    "objects": np.array(sorted(WORDS), object),
    "python dates": np.array([datetime.date(2020, 1, day) for day in (1, 2, 30)]),
}


def group_means(y, by):
    return ols(np.empty((len(y), 0)), y, by=by)


@pytest.mark.parametrize(
    "arrange", [np.sort, lambda codes: np.sort(codes)[::-1], lambda codes: np.repeat(codes, 4), np.array]
)
@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_groups_are_sorted_by_key(rng, levels, arrange):
    codes = arrange(rng.integers(0, len(levels), 600))
    y = rng.normal(size=len(codes))
    fit = group_means(y, levels[codes])
    assert fit.keys["group"].tolist() == levels.tolist()
    close(fit.coef[:, 0], np.bincount(codes, y) / np.bincount(codes))


@pytest.mark.parametrize(
    "by",
    [
        [np.nan, 2, -np.nan, 0.0, -0.0],
        [None, "b", np.nan, "a", "a"],
        [np.nan, "z", np.nan, "nan", "nan"],
        np.ma.array([1, 2, 7, 1, 1], mask=[1, 0, 1, 0, 0]),
        np.array(["NaT", "2021", "NaT", "2020", "2020"], "M8[Y]"),
    ],
)
def test_missing_keys_form_a_last_group(by):
    fit = group_means([1, 2, 3, 4, 6], by)
    close(fit.coef[:, 0], [5, 2, 2])
    assert fit.nobs.tolist() == [2, 1, 2]
    last = fit.keys["group"][-1]
    assert last is None or last != last


def test_compound_keys(rng):
    first, second, y = rng.choice(["b", "a"], 300), rng.choice([2, 1, np.nan], 300), rng.normal(size=300)
    fit = group_means(y, [first, second])
    assert fit.keys["group0"].tolist() == list("aaabbb")
    close(fit.keys["group1"], [1, 2, np.nan] * 2)
    for by in (list(zip(first, second, strict=True)), pd.MultiIndex.from_arrays([first, second], names=["u", "v"])):
        close(group_means(pd.Series(y, index=range(1, 301)), by).coef, fit.coef)
    close(fit.coef[5, 0], y[(first == "b") & np.isnan(second)].mean())


@pytest.mark.parametrize("spread", [1, 10**9 + 7])
def test_many_shuffled_keys(rng, spread):
    keys, y = rng.integers(0, 200_000, 1_200_000) * spread, rng.normal(size=1_200_000)
    levels, codes = np.unique(keys, return_inverse=True)
    fit = ols(np.empty((len(y), 0)), y, by=keys, threads=3)
    np.testing.assert_array_equal(fit.keys["group"], levels)
    close(fit.coef[:, 0], np.bincount(codes, y) / np.bincount(codes))
