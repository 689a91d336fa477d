"""Interleaved and shuffled groups, against NumPy's stable sort and against the same rows sorted."""

import numpy as np
import polars as pl
import pytest

import manyfit as mf
from manyfit._problem.grouping import group_rows
from manyfit._problem.labels.keys import Key
from truth import close, ols, same_bits


@pytest.mark.parametrize("distinct", [1, 3, 700, 16_384, 16_385, 90_000])
@pytest.mark.parametrize("spacing", [1, 2, 10**9])
def test_rows_are_sorted_stably(rng, distinct, spacing):
    keys = (rng.integers(0, distinct, 200_003) - 5) * spacing
    keys[rng.random(len(keys)) < 0.3] = 0  # one group far larger than the rest
    mask = rng.random(len(keys)) < 0.01
    ranks = np.where(mask, keys.max() + 1, keys)
    _, first, length = np.unique(ranks, return_index=True, return_counts=True)
    for threads in (1, 3):
        groups, found = group_rows([Key(keys, mask)], threads)
        np.testing.assert_array_equal(groups.places(), np.argsort(ranks, kind="stable"))
        np.testing.assert_array_equal([found, groups.length], [first, length])


def test_several_keys_and_runs_are_sorted_stably(rng):
    a, b, c = rng.integers(0, 40, (3, 70_000))
    np.testing.assert_array_equal(group_rows([Key(a), Key(b / 2), Key(c)], 2)[0].places(), np.lexsort([c, b, a]))
    runs = np.repeat(rng.integers(0, 20_000, 50_000), 4)
    np.testing.assert_array_equal(group_rows([Key(runs)], 2)[0].places(), np.argsort(runs, kind="stable"))


@pytest.mark.parametrize("firms", [5, 3000, 20_000])
@pytest.mark.parametrize("absent", [0, 0.07, 0.9])
def test_text_keys_that_come_round_are_sorted_stably(rng, firms, absent):
    names = np.array([f"{'firm' * (i % 6)}{i}" for i in rng.permutation(firms)])
    keys = np.resize(names, 100_000)[rng.random(100_000) >= absent]
    np.testing.assert_array_equal(group_rows([Key(keys)], 2)[0].places(), np.argsort(keys, kind="stable"))


def panel_keys(rng, kind):
    firms = rng.permutation(53) if kind == "unsorted firms" else np.arange(53)
    keys = np.tile(firms[:3] if kind == "long" else firms, 4200 if kind == "long" else 150)
    return {"absent": keys[rng.random(len(keys)) > 0.07], "shuffled": rng.permutation(keys)}.get(kind, keys)


@pytest.mark.parametrize("kind", ["balanced", "absent", "unsorted firms", "shuffled", "long"])
@pytest.mark.parametrize(("p", "dtype", "order"), [(1, "f8", "C"), (3, "f4", "C"), (6, "f8", "F"), (9, "f8", "C")])
def test_interleaved_groups_have_the_bits_of_sorted_ones(rng, kind, p, dtype, order):
    keys = panel_keys(rng, kind)
    n = len(keys)
    X, y, w = np.array(rng.normal(size=(n, p)), dtype, order=order), rng.normal(size=n), rng.uniform(0, 2, n)
    y[::37], X[5, 0], w[::41] = np.nan, np.inf, 0
    rows = np.argsort(keys, kind="stable")
    for options in ({"cov": "HC3"}, {"window": mf.Window(40, min_obs=20)}, {"window": mf.Window(halflife=30)}):
        fit = ols(X, y, by=keys, weights=w, **options)
        tidy = ols(X[rows], y[rows], by=keys[rows], weights=w[rows], **options)
        same_bits(fit[rows] if "window" in options else fit, tidy)
        np.testing.assert_array_equal(fit.resid[rows], tidy.resid)


def test_interleaved_groups_of_many_responses(rng):
    keys, X, Y = np.arange(300) % 7, rng.normal(size=(300, 2)), rng.normal(size=(300, 19))
    fit = mf.ols(X, Y, by=keys)
    design = np.c_[np.ones(300), X][keys == 3]
    coef = np.linalg.lstsq(design, Y[keys == 3])[0]
    close(fit.coef[3], coef.T)
    close(fit.resid[keys == 3], Y[keys == 3] - design @ coef)


@pytest.mark.parametrize(("dtype", "n"), [("f8", 900_000), ("f4", 1_700_000)])
def test_shuffled_rows_that_are_copied(rng, dtype, n):
    """They must be too many for the cache."""
    frame = pl.DataFrame({name: rng.random(n, dtype) for name in "abcyw"} | {"g": rng.integers(0, n // 40, n)})
    rows = np.argsort(frame["g"].to_numpy(), kind="stable")
    fit, tidy = (ols("y ~ a + b + c", data, by="g", weights="w") for data in (frame, frame[rows]))
    same_bits(fit, tidy)
    np.testing.assert_array_equal(fit.resid[rows], tidy.resid)


@pytest.mark.parametrize(("p", "n", "per_group"), [(3, 1_100_003, 5000), (19, 230_001, 90)])
def test_masks_and_selections_of_shuffled_rows_that_are_copied(rng, p, n, per_group):
    X, y = np.ma.array(rng.normal(size=(p, n)).T, mask=False), np.ma.array(rng.normal(size=n), mask=False)
    X[::97, p - 1], y[5::89] = np.ma.masked, np.ma.masked
    keys = rng.integers(0, n // per_group, n)
    rows = np.argsort(keys, kind="stable")
    fit, tidy = ols(X, y, by=keys, threads=3), ols(X[rows].filled(np.nan), y[rows].filled(np.nan), by=keys[rows])
    same_bits(fit, tidy)
    np.testing.assert_array_equal(fit.resid[rows], tidy.resid)
    chosen = keys >= 3
    in_given_order = np.empty(n)
    in_given_order[rows] = tidy.resid
    np.testing.assert_array_equal(fit[:2:-1].resid, in_given_order[chosen])
