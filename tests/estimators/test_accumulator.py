import pickle
import threading
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

import manyfit as mf
from manyfit._native import core
from truth import close, direct_fit, exact_fit, ols, quiet


def accumulated(pieces, *arrays, **options):
    total = mf.Accumulator(**options)
    for rows in np.array_split(np.arange(len(arrays[0])), pieces):
        total.add(*(None if array is None else array[rows] for array in arrays))
    return total


def same(got, want, rtol=1e-8):
    for name in ("coef", "se", "p", "r2", "loglik", "nobs", "rank", "status"):
        close(getattr(got, name), getattr(want, name), rtol)
    assert got.names == want.names


@pytest.mark.parametrize("seed", range(25))
def test_any_chunking_gives_each_group_its_direct_fit(seed):
    rng = np.random.default_rng(seed)
    p, groups, intercept = rng.choice([1, 2, 5, 12, 45]), rng.integers(1, 20), bool(seed % 3)
    n = groups * (3 * p + 30)
    X, y, weights = rng.normal(size=(n, p)), rng.normal(size=n), rng.integers(0, 9, n) / 3 if seed % 2 else None
    keys = rng.permutation(n) % groups * 7 - 20
    X[rng.random(n) < 0.03, 0] = y[rng.random(n) < 0.03] = np.nan
    fit = accumulated(rng.integers(1, 30), X, y, keys, weights, intercept=intercept).fit()
    assert fit.keys["group"].tolist() == np.unique(keys).tolist()
    for g, key in enumerate(np.unique(keys)):
        rows = keys == key
        want = direct_fit(X[rows], y[rows], None if weights is None else weights[rows], intercept)
        close(fit.coef[g], want.coef, 1e-8)
        close(fit.se[g], want.se, 1e-8)
        assert fit.nobs[g] == want.nobs


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e150), (0, 1e-150)])
def test_offsets_and_scales_cost_no_digits(rng, offset, scale):
    X = (rng.normal(size=(120, 2)) + offset) * scale
    y = X @ [2, -1] + rng.normal(size=120) * scale
    fit, want = accumulated(40, X, y).fit(), exact_fit(X, y)
    close(fit.coef[1:], want.coef[1:], 1e-11, 0)
    close(fit.se, want.se, 1e-10, 0)


def test_statuses_are_those_of_the_fit_in_memory(rng):
    X, y, keys = rng.normal(size=(200, 3)), rng.normal(size=200), np.arange(200) % 5
    X[keys == 1, 2], X[7, 0], y[keys == 3] = X[keys == 1, 0] * 2, np.inf, np.nan
    with pytest.warns(mf.FitWarning):
        same(accumulated(9, X, y, keys).fit(), ols(X, y, by=keys))
    with quiet():
        same(accumulated(9, X, y, keys).fit(method="svd"), ols(X, y, by=keys, method="svd"))


def test_one_float32_chunk_sets_the_rank_tolerance(rng):
    x, y = rng.normal(size=(60, 1)) + 50, rng.normal(size=60)
    X = np.c_[x, x / 3]
    with pytest.warns(mf.FitWarning):
        fit = mf.Accumulator().add(X[:30], y[:30]).add(X[30:].astype(np.float32), y[30:]).fit()
    assert fit.rank == 2


def test_many_responses_and_stacks(rng):
    X, Y, keys = rng.normal(size=(90, 2)), rng.normal(size=(90, 11)), np.arange(90) % 3
    Y[::7, 3] = np.nan
    same(accumulated(4, X, Y).fit(), mf.ols(X, Y))
    same(accumulated(4, X, Y, keys).fit(), mf.ols(X, Y, by=keys))
    S, y = rng.normal(size=(5, 30, 2)), rng.normal(size=(5, 30))
    same(mf.Accumulator().add(S[:, :9], y[:, :9]).add(S[:, 9:], y[:, 9:]).fit(), mf.ols(S, y))


@pytest.fixture
def panel(rng):
    n = 600
    return pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n),
            "y": rng.normal(size=n),
            "kind": np.tile(list("abc"), n // 3),
            "name": rng.choice(["z", "long name", "é", None], n),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 3, n), "D"),
            "real": rng.choice([-0.5, 2.0, np.nan], n),
            "size": pd.Categorical(rng.choice(["small", "large"], n), ["small", "large"]),
        }
    )


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("by", ["name", "day", "real", "size", ["size", "name"], ["day", "real", "size"]])
def test_formulas_and_keys_of_every_kind(panel, library, by):
    total, data = mf.Accumulator(), library(panel)
    for start in range(0, 600, 50):
        total.add("y ~ log(x) + kind", data[start : start + 50], by=by)
    fit, want = total.fit(), mf.ols("y ~ log(x) + kind", data, by=by)
    same(fit, want)
    pd.testing.assert_frame_equal(
        *(f.tidy(backend="pandas") for f in (fit, want)), check_dtype=False, check_categorical=False
    )
    close(fit.predict(data[:20], by=by), want.predict(data[:20], by=by))


def test_a_level_that_the_first_chunk_lacks(panel):
    early, late = panel[panel.kind != "c"], panel[panel.kind == "c"]
    with pytest.raises(ValueError, match="'c'"):
        mf.Accumulator().add("y ~ kind", early).add("y ~ kind", late)
    with pytest.raises(ValueError, match="kind"):
        mf.Accumulator().add("y ~ scale(x) + kind", early).merge(mf.Accumulator().add("y ~ scale(x) + kind", panel))
    with pytest.raises(ValueError, match=r"scale\(x\)"):
        mf.Accumulator().add("y ~ scale(x)", early).merge(mf.Accumulator().add("y ~ scale(x)", late))
    formula = "y ~ C(kind, levels=['a', 'b', 'c'])"
    close(mf.Accumulator().add(formula, early).add(formula, late).fit().coef, mf.ols("y ~ kind", panel).coef)


def test_merging_leaves_the_other_as_it_was(rng):
    X, y, keys = rng.normal(size=(400, 2)), rng.normal(size=400), np.sort(rng.integers(0, 9, 400))
    first, second = accumulated(2, X[200:], y[200:], keys[200:]), accumulated(3, X[:200], y[:200], keys[:200])
    before = pickle.dumps(second)
    assert first.merge(second).merge(mf.Accumulator()) is first
    assert pickle.dumps(second) == before
    same(first.fit(), mf.ols(X, y, by=keys))
    same(first.merge(first).fit(), mf.ols(np.r_[X, X], np.r_[y, y], by=np.r_[keys, keys]))


def test_a_fit_is_not_changed_by_later_rows(rng):
    X, y = rng.normal(size=(40, 2)), rng.normal(size=40)
    total = mf.Accumulator().add(X[:20], y[:20])
    fit = total.fit()
    total.add(X[20:], y[20:])
    close(fit.vcov(), direct_fit(X[:20], y[:20]).vcov)
    with pytest.raises(ValueError, match="needs the rows"):
        _ = fit.resid


@pytest.mark.parametrize("seed", range(12))
def test_removing_rows_gives_the_fit_without_them(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(1, 7)
    X, y = rng.normal(size=(900, p)) + 1000 * (seed % 2), rng.normal(size=900)
    keys, weights, gone = rng.integers(0, 11, 900), rng.uniform(0.5, 2, 900), rng.random(900) < 0.04 * (seed + 1)
    total = accumulated(5, X, y, keys, weights).remove(X[gone], y[gone], keys[gone], weights[gone])
    same(total.fit(), mf.ols(X[~gone], y[~gone], by=keys[~gone], weights=weights[~gone]), 1e-7)


@pytest.mark.parametrize("spike", [1e2, 1e4, 1e6, 1e9, 1e14])
@pytest.mark.parametrize("column", [0, 2])
def test_a_removal_is_accurate_or_flagged(rng, spike, column):
    data, keys = rng.normal(size=(100, 3)), np.arange(100) % 2
    data[0, column] = spike
    total = mf.Accumulator().add(data[:, :2], data[:, 2], keys).remove(data[:1, :2], data[:1, 2], keys[:1])
    with quiet():
        fit, want = total.fit(), mf.ols(data[1:, :2], data[1:, 2], by=keys[1:])
        carried = mf.Accumulator().merge(pickle.loads(pickle.dumps(total))).fit()
    assert fit.status[1] == 0
    assert not ((carried.status ^ fit.status) & mf.Status.ILL_CONDITIONED).any()
    if spike >= 1e9:
        assert fit.status[0] & mf.Status.ILL_CONDITIONED
    if spike <= 1e2 or not fit.status[0]:
        same(fit, want, 1e-6)


def test_a_group_can_be_emptied_and_filled_again(rng):
    X, y = rng.normal(size=(40, 2)), rng.normal(size=40)
    total = mf.Accumulator().add(X[:20] * 1e9, y[:20]).remove(X[:20] * 1e9, y[:20])
    with pytest.warns(mf.FitWarning):
        assert total.fit().status == mf.Status.TOO_FEW_ROWS
    same(total.add(X, y).fit(), mf.ols(X, y))


BAD_CALLS = {
    r"columns.*'b'.*'c'": lambda total, d: total.add(d[["a", "c"]], d.y, d.g),
    r"columns.*'a', 'b'.*'b', 'a'": lambda total, d: total.add(d[["b", "a"]], d.y, d.g),
    "same keys": lambda total, d: total.add(d[["a", "b"]], d.y),
    "same responses": lambda total, d: total.add(d[["a", "b"]], d[["y", "c"]], d.g),
    "same formula": lambda total, d: total.add("y ~ a + b", d, "g"),
    "weights": lambda total, d: total.add(d[["a", "b"]], d.y, d.g + 5, -np.ones(len(d))),
    "by": lambda total, d: total.add(d[["a", "b"]], d.y, d.g.astype(str)),
    "more rows than were added, for g 2": lambda total, d: total.remove(d[["a", "b"]], d.y, d.g + 1),
    "more rows than were added, for g 0": lambda total, d: total.remove(d[["a", "b"]], d.y, d.g * 0),
    "intercept": lambda total, d: total.merge(mf.Accumulator(False).add(d[["a", "b"]], d.y, d.g)),
    "other must be an Accumulator": lambda total, d: total.merge(d),
    "needs the rows": lambda total, d: total.fit(cov="HC1"),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_a_bad_call_names_its_cause_and_changes_nothing(rng, message):
    data = pd.DataFrame(rng.normal(size=(30, 4)), columns=list("abcy")).assign(g=np.arange(30) % 2)
    total = mf.Accumulator().add(data[["a", "b"]], data.y, data.g)
    before = pickle.dumps(total)
    with pytest.raises((ValueError, TypeError), match=message):
        BAD_CALLS[message](total, data)
    assert pickle.dumps(total) == before


@pytest.mark.parametrize("step", ["triangles", "combine"])
def test_an_interrupt_after_any_step_changes_nothing(rng, monkeypatch, step):
    X, y, keys = rng.normal(size=(200, 2)), rng.normal(size=200), np.arange(200) // 40
    total, run = mf.Accumulator().add(X[:100], y[:100], keys[:100]), getattr(core, step)

    def interrupted(*arguments):
        run(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(core, step, interrupted)
        with pytest.raises(KeyboardInterrupt):
            total.add(X[100:], y[100:], keys[100:])
    same(total.add(X[100:], y[100:], keys[100:]).fit(), mf.ols(X, y, by=keys))


def test_empty_chunks_and_no_chunks(rng):
    X, y, keys = rng.normal(size=(30, 2)), rng.normal(size=30), np.arange(30) % 2
    with pytest.raises(ValueError, match="nothing to fit"):
        mf.Accumulator().fit()
    for by in (keys, None):
        empty = (X[:0], y[:0], None if by is None else by[:0])
        same(mf.Accumulator().add(*empty).add(X, y, by).add(*empty).remove(*empty).fit(), mf.ols(X, y, by=by))


def test_concurrent_callers_lose_no_rows(rng):
    X, y, keys = rng.normal(size=(8, 5000, 2)), rng.normal(size=(8, 5000)), rng.integers(0, 300, (8, 5000))
    total = mf.Accumulator()
    callers = [threading.Thread(target=total.add, args=chunk) for chunk in zip(X, y, keys, strict=True)]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join()
    same(total.fit(), mf.ols(X.reshape(-1, 2), y.ravel(), by=keys.ravel()))


def test_memory_does_not_grow_with_the_rows(rng):
    chunk = rng.normal(size=(20_000, 2)), rng.normal(size=20_000), rng.integers(0, 100, 20_000)
    total = mf.Accumulator().add(*chunk)
    tracemalloc.start()
    for _ in range(30):
        total.add(*(array.copy() for array in chunk))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < chunk[1].nbytes


def test_bits_do_not_depend_on_threads(rng):
    rows = rng.normal(size=(60_000, 3)), rng.normal(size=60_000), rng.integers(0, 3000, 60_000)
    with quiet():
        one, three = (accumulated(3, *rows, threads=threads).fit() for threads in (1, 3))
    assert one.se.tobytes() == three.se.tobytes()
