"""Times and memory at ten times the workloads' sizes, which needs 16 GB: python -m benchmarks.growth."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import manyfit as mf

from .machine import best_time, peak_growth
from .workloads.case import normal


def repeated(*shape: int, seed: int = 0, dtype: type = float) -> np.ndarray:
    """Drawing a billion values would take longer than fitting them."""
    pool = normal(1_000_003 + 30 * seed, seed=seed)
    return np.resize(pool if dtype is float else np.abs(2 * pool).astype(dtype), shape)


def groups(times: int) -> Callable[[], Any]:
    by = np.repeat(np.arange(500_000 * times), 32)
    return partial(mf.ols, repeated(len(by), 3), repeated(len(by), seed=1), by=by)


CALLS: dict[str, Callable[[int], Callable[[], Any]]] = {
    "stack-small": lambda t: partial(mf.ols, repeated(10**6 * t, 32, 3), repeated(10**6 * t, 32, seed=1)),
    "groups-sorted": groups,
    "tall": lambda t: partial(mf.ols, repeated(2 * 10**6 * t, 49), repeated(2 * 10**6 * t, seed=1)),
    "responses-C": lambda t: partial(mf.ols, normal(500, 9), repeated(500, 200_000 * t, seed=1)),
    "scan-int8": lambda t: partial(mf.scan, repeated(1000, 220_000 * t, dtype=np.int8), normal(1000), normal(1000, 10)),
    "rolling": lambda t: partial(mf.ols, repeated(2 * 10**6 * t, 4), repeated(2 * 10**6 * t, seed=1), window=252),
    "lasso": lambda t: partial(mf.lasso, repeated(10**5 * t, 100, 10), repeated(10**5 * t, 100, seed=1), 0.05),
    "mixed-large": lambda t: partial(
        mf.mixed,
        repeated(500_000 * t),
        repeated(500_000 * t, seed=1) + repeated(125_000 * t, seed=2).repeat(4),
        groups=np.arange(500_000 * t) // 4,
    ),
}


def measure(call: Callable[[], Any]) -> tuple[float, float]:
    peak = (peak_growth(call) or 0) / 1e6
    return best_time(call, 2), peak


def main() -> None:
    print("| workload | seconds | at ten times | peak, MB | at ten times |\n|---|---|---|---|---|")
    for name, make in CALLS.items():
        (small, small_peak), (large, large_peak) = measure(make(1)), measure(make(10))
        print(f"| {name} | {small:.2f} | {large:.2f} | {small_peak:.0f} | {large_peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
