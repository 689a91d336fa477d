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
    rng = np.random.default_rng(0)
    yield "plain", partial(mf.ols, X, y)
    yield "Fortran order", partial(mf.ols, np.asfortranarray(X), np.asfortranarray(y))
    yield "columns contiguous", partial(mf.ols, np.ascontiguousarray(X.mT).mT, y)
    yield "float32", partial(mf.ols, X.astype("f4"), y.astype("f4"))
    yield "int32", partial(mf.ols, (100 * X).astype("i4"), y)
    yield "weights", partial(mf.ols, X, y, weights=rng.random(y.shape))
    yield "means of 1e6", partial(mf.ols, X + 1e6, y)
    yield "strong signal", partial(mf.ols, X, X @ rng.normal(size=X.shape[-1]) + 0.1 * y)
    yield "no intercept", partial(mf.ols, X, y, intercept=False)
    yield "5% missing", partial(mf.ols, X, np.where(rng.random(y.shape) < 0.05, np.nan, y))
    deficient = X.copy()
    deficient[rng.random(len(X)) < 0.1, :, -1] = 1
    yield "10% rank deficient", partial(mf.ols, deficient, y)
    yield "all refined", partial(mf.ols, X, X.sum(axis=-1))
    for method in ("cholesky", "svd"):
        yield method, partial(mf.ols, X, y, method=method)


def variants(part: str, values: int) -> Iterator[Variant]:
    def data(n: int, k: int) -> tuple[np.ndarray, np.ndarray]:
        fits = max(1, values // (n * k))
        return pool[: fits * n * (k - 1)].reshape(fits, n, k - 1), pool[-fits * n :].reshape(fits, n)

    pool = normal(values)
    shapes = {
        "rows": [(n, 4) for n in (8, 31, 33, 65, 1000, 4096, 4097, 100_000)],
        "columns": [(400, k) for k in (1, 2, 3, 5, 7, 9, 12, 17, 24, 32, 39, 40, 48, 64, 100, 126, 127, 200)],
        "one": [(values // k, k) for k in (2, 5, 10, 25, 50, 100, 126, 127, 300, 1000)],
        "forms": [(32, 4), (256, 10)],
    }
    for n, k in shapes[part]:
        X, y = data(n, k)
        calls = forms(X, y) if part == "forms" else [("plain", partial(mf.ols, X, y))]
        for name, call in calls:
            yield name, call, len(X), n, k


def main() -> None:
    parts = ["rows", "columns", "one", "forms"]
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
            limit = limits.seconds(8 * fits * n * k, 16 * fits * k, qr_flops(fits * n, k))
            print(f"| {fits} | {n} | {k} | {name} | {seconds * 1e3:.0f} | {seconds / limit:.1f}x |", flush=True)


if __name__ == "__main__":
    main()
