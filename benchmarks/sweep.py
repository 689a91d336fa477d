"""Looks for cliffs: times shapes and input forms near the workloads. Run with python -m benchmarks.sweep."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import manyfit as mf

from .machine import Limits, best_time
from .workloads.case import normal, qr_flops

Variant = tuple[str, Callable[[], Any], int, int, int]  # name, call, fits, n, k


def forms(X: np.ndarray, y: np.ndarray) -> Iterator[tuple[str, Callable[[], Any]]]:
    rng, is_stack = np.random.default_rng(0), X.ndim > 2
    yield "plain", partial(mf.ols, X, y)
    yield "Fortran order", partial(mf.ols, np.asfortranarray(X), np.asfortranarray(y))
    yield "float32", partial(mf.ols, X.astype("f4"), y.astype("f4"))
    yield "int32", partial(mf.ols, (100 * X).astype("i4"), (100 * y).astype("i4"))
    yield "weights", partial(mf.ols, X, y, weights=rng.random(y.shape if is_stack else len(y)))
    yield "means of 1e6", partial(mf.ols, X + 1e6, y)
    yield "strong signal", partial(mf.ols, X, X @ rng.normal(size=(X.shape[-1],) + (1,) * (not is_stack)) + 0.1 * y)
    yield "no intercept", partial(mf.ols, X, y, intercept=False)
    yield "5% missing", partial(mf.ols, X, np.where(rng.random(y.shape) < 0.05, np.nan, y))
    if not is_stack:
        return
    yield "columns contiguous", partial(mf.ols, np.ascontiguousarray(X.mT).mT, y)
    deficient = X.copy()
    deficient[rng.random(len(X)) < 0.1, :, -1] = 1
    yield "10% rank deficient", partial(mf.ols, deficient, y)
    yield "all refined", partial(mf.ols, X, X.sum(axis=-1))
    for method in ("cholesky", "svd"):
        yield method, partial(mf.ols, X, y, method=method)


def group_sizes(rows: int) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    yield "even groups", np.full(rows // 32, 32)
    yield "lognormal sizes", 1 + rng.lognormal(3, 2, rows // 150).astype(int)
    yield "one group of half the rows", np.r_[rows // 2, np.full(rows // 64, 32)]
    yield "3 and 3,000 rows", rng.choice([3, 3000], rows // 33, p=[0.99, 0.01])


def variants(part: str, values: int) -> Iterator[Variant]:
    def data(n: int, k: int) -> tuple[np.ndarray, np.ndarray]:
        fits = max(1, values // (n * k))
        return pool[: fits * n * (k - 1)].reshape(fits, n, k - 1), pool[-fits * n :].reshape(fits, n)

    pool = normal(values)
    if part == "groups":
        for k in (4, 10):
            for name, sizes in group_sizes(values // k):
                by = np.repeat(np.arange(len(sizes)), sizes)[: values // k]
                X, y = data(len(by), k)
                yield name, partial(mf.ols, X[0], y[0], by=by), len(sizes), len(by) // len(sizes), k
        return
    if part == "responses":
        for n, k in ((50, 2), (501, 4), (501, 10), (501, 33), (501, 64), (5000, 10)):
            Y = pool[: values // n * n].reshape(n, -1)
            for name, call in (
                forms(normal(n, k - 1), Y) if (n, k) == (501, 10) else [("plain", partial(mf.ols, normal(n, k - 1), Y))]
            ):
                yield f"responses, {name}", call, Y.shape[1], n, k
        return
    shapes = {
        "rows": [(n, 4) for n in (8, 31, 33, 65, 1000, 4096, 4097, 100_000)],
        "columns": [(400, k) for k in (1, 2, 3, 5, 7, 9, 12, 17, 24, 32, 39, 40, 48, 64, 100, 200)],
        "one": [(values // k, k) for k in (2, 5, 10, 25, 50, 100, 190, 191, 1000)],
        "forms": [(32, 4), (256, 10)],
    }
    for n, k in shapes[part]:
        X, y = data(n, k)
        calls = forms(X, y) if part == "forms" else [("plain", partial(mf.ols, X, y))]
        for name, call in calls:
            yield name, call, len(X), n, k


def main() -> None:
    parts = ["rows", "columns", "one", "forms", "groups", "responses"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append")
    parser.add_argument("--values", type=int, default=24_000_000, help="entries in each input")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mf.FitWarning)
    limits = Limits.measure()
    print("| fits | n | k | form | ms | over the limit |\n|---|---|---|---|---|---|")
    for part in args.part or parts:
        for name, call, fits, n, k in variants(part, args.values):
            seconds = best_time(call, 3)
            shared = part == "responses"
            flops = 2 * fits * n * k if shared else qr_flops(fits * n, k)
            limit = limits.seconds(8 * fits * n * (1 if shared else k), 16 * fits * k, flops)
            print(f"| {fits} | {n} | {k} | {name} | {seconds * 1e3:.0f} | {seconds / limit:.1f}x |", flush=True)


if __name__ == "__main__":
    main()
