"""Streams 200,000,000 rows in 1,000,000 groups through an accumulator: python -m benchmarks.stream."""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import manyfit as mf

from .machine import best_time
from .workloads.case import normal

Keys = Callable[[int, int], np.ndarray]  # of the rows from a first, for a count


def orders(rows_per_group: int, groups: int) -> dict[str, Keys]:
    return {
        "sorted": lambda first, count: np.arange(first, first + count) // rows_per_group,
        "shuffled": lambda first, count: np.random.default_rng(first).integers(0, groups, count),
    }


def streamed_seconds(keys: Keys, rows: int, chunk: int) -> float:
    """Making the chunks is not timed. They share their values, which are far larger than any cache."""
    X, y, total, seconds = normal(chunk, 3), normal(chunk), mf.Accumulator(), 0.0
    for first in range(0, rows, chunk):
        seconds += best_time(partial(total.add, X, y, keys(first, chunk)), 1)
    start = time.perf_counter()
    fit = total.fit()
    assert fit.nobs.sum() == rows
    return seconds + time.perf_counter() - start


def in_memory_seconds(keys: Keys, rows: int, rounds: int) -> float:
    return best_time(partial(mf.ols, normal(rows, 3), normal(rows), by=keys(0, rows)), rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of rows and groups")
    parser.add_argument("--rounds", type=int, default=3, help="of each side, whose best counts")
    parser.add_argument("--order", choices=["sorted", "shuffled"], help="both by default")
    args = parser.parse_args()
    groups = int(1_000_000 * args.scale)
    rows = 200 * groups
    cases = {name: keys for name, keys in orders(200, groups).items() if args.order in (None, name)}
    streamed = {
        name: rows / min(streamed_seconds(keys, rows, rows // 20) for _ in range(args.rounds))
        for name, keys in cases.items()
    }
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory of the process while streaming: {peak / 1e9:.2f} GB")
    for name, keys in cases.items():
        in_memory = rows / 5 / in_memory_seconds(keys, rows // 5, args.rounds)
        print(
            f"{name}: {streamed[name] / 1e6:.1f} million rows a second, {streamed[name] / in_memory:.2f} of the "
            f"{in_memory / 1e6:.1f} of one call on a fifth of the rows"
        )


if __name__ == "__main__":
    main()
