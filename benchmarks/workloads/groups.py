"""Ragged groups."""

from dataclasses import replace
from functools import partial

import numpy as np

import manyfit as mf

from .case import Case, estimates, in_numba, job, normal, qr_flops, with_ones, workload
from .stacks import solve_normal_equations


def grouped_rows(
    scale: float, *, shuffled: bool, sizes: tuple[int, int] = (8, 56)
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    groups = max(1, int(32_000_000 / sum(sizes) * scale))
    keys = np.repeat(np.arange(groups), rng.integers(*sizes, groups, endpoint=True))
    X, y = normal(len(keys), 3), normal(len(keys))
    order = rng.permutation(len(keys)) if shuffled else slice(None)
    return X[order], y[order], keys[order]


def bincount_normal_equations(columns: np.ndarray, y: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n, k = np.bincount(keys), len(columns)
    gram = np.empty((len(n), k, k))
    for i in range(k):
        for j in range(i + 1):
            gram[:, i, j] = gram[:, j, i] = np.bincount(keys, columns[i] * columns[j])
    moment = np.stack([np.bincount(keys, column * y) for column in columns], axis=-1)
    return solve_normal_equations(gram, moment, np.bincount(keys, y * y), n)


def groups(scale: float, *, shuffled: bool) -> Case:
    X, y, keys = grouped_rows(scale, shuffled=shuffled)
    columns = np.ascontiguousarray(with_ones(X).T)
    return Case(
        ours=lambda: estimates(mf.ols(X, y, by=keys)),
        baseline=lambda: bincount_normal_equations(columns, y, keys),
        baseline_name="NumPy bincount normal equations",
        bytes_read=X.nbytes + y.nbytes + keys.nbytes,
        bytes_written=64 * (int(keys.max()) + 1),
        flops=qr_flops(len(y), 4),
        peers=in_numba("coded_groups" if shuffled else "sorted_groups", X, y, keys),
    )


workload("groups-sorted", 10)(partial(groups, shuffled=False))
workload("groups-shuffled", 2.5)(partial(groups, shuffled=True))


def shuffling(sizes: tuple[int, int], scale: float) -> Case:
    X, y, keys = grouped_rows(scale, shuffled=False, sizes=sizes)
    mixed_X, mixed_y, mixed_keys = grouped_rows(scale, shuffled=True, sizes=sizes)
    return Case(
        ours=lambda: estimates(mf.ols(mixed_X, mixed_y, by=mixed_keys)),
        baseline=lambda: estimates(mf.ols(X, y, by=keys)),
        baseline_name="sorted",
        bytes_read=X.nbytes + y.nbytes + keys.nbytes,
        bytes_written=64 * (int(keys.max()) + 1),
        flops=qr_flops(len(y), 4),
        truth=lambda: bincount_normal_equations(with_ones(X).T, y, keys),
    )


job("shuffling", shuffling, ((8, 56), (20, 140)), cost=3.5)


def formula(library: str, scale: float, *, text_keys: bool) -> Case:
    """The sorted groups from a frame, against our call on arrays; with text keys, against that with integers."""
    import pandas as pd
    import polars as pl

    X, y, keys = grouped_rows(scale, shuffled=False)
    frame = pl.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": y, "g": keys})
    if text_keys:
        frame = frame.with_columns(name=pl.format("firm{}", "g"))
    data: pl.DataFrame | pd.DataFrame = frame if library == "polars" else frame.to_pandas()

    def by_formula(by: str) -> tuple[np.ndarray, np.ndarray]:
        return estimates(mf.ols("y ~ a + b + c", data, by=by))

    return Case(
        ours=partial(by_formula, "name" if text_keys else "g"),
        baseline=partial(by_formula, "g") if text_keys else lambda: estimates(mf.ols(X, y, by=keys)),
        baseline_name="integer keys" if text_keys else "our call on arrays",
        bytes_read=X.nbytes + y.nbytes + keys.nbytes * (1 + text_keys),
        bytes_written=64 * (int(keys.max()) + 1),
        flops=qr_flops(len(y), 4),
        answer=lambda result: np.sort(result, axis=1),  # text sorts in another order
        truth=lambda: np.sort(bincount_normal_equations(with_ones(X).T, y, keys), axis=1),
    )


for name in ("polars", "pandas"):
    workload(f"formula-{name}", 0.8)(partial(formula, name, text_keys=False))
    workload(f"text-keys-{name}", 0.5)(partial(formula, name, text_keys=True))


@workload("small-formula", 6)
def small_formula(scale: float) -> Case:
    """One fit of 200 rows from pandas, where reading the formula and the frame is nearly all of the work."""
    import pandas as pd
    from statsmodels.formula.api import ols

    n, text = 200, "y ~ a * g + I(b**2)"
    data = pd.DataFrame(normal(n, 3), columns=["y", "a", "b"]).assign(
        g=np.random.default_rng(0).choice(list("pqrs"), n)
    )
    names = list(mf.ols(text, data).names)
    theirs = {name.replace(" ", ""): place for place, name in enumerate(ols(text, data).exog_names)}
    order = [theirs[name.replace(" ", "")] for name in names]

    def by_statsmodels() -> tuple[np.ndarray, np.ndarray]:
        fit = ols(text, data).fit()
        return fit.params.to_numpy()[order], fit.bse.to_numpy()[order]

    return Case(
        lambda: estimates(mf.ols(text, data)),
        by_statsmodels,
        "statsmodels",
        32 * n,
        16 * len(names),
        qr_flops(n, len(names)),
        calls=20,
    )


@workload("accumulate", None)
def accumulate(scale: float) -> Case:
    """The sorted groups in ten chunks. benchmarks.stream has the run that is larger than memory."""
    X, y, keys = grouped_rows(scale, shuffled=False)

    def in_chunks() -> tuple[np.ndarray, np.ndarray]:
        total = mf.Accumulator()
        for chunk in zip(*(np.array_split(array, 10) for array in (X, y, keys)), strict=True):
            total.add(*chunk)
        return estimates(total.fit())

    whole = groups(scale, shuffled=False)
    return replace(
        whole, ours=in_chunks, baseline=whole.ours, baseline_name="our one call", peers={}, truth=whole.baseline
    )
