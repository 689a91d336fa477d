"""Timing, peak memory, and the machine's own limits."""

import platform
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import manyfit as mf


def best_time(call: Callable[[], Any], repeats: int, calls: int = 1, before: Callable[[], Any] = lambda: None) -> float:
    """Seconds per call. Freeing the last result is not timed."""
    best = float("inf")
    for _ in range(repeats):
        before()
        start = time.perf_counter()
        for _ in range(calls):
            result = call()
        best = min(best, time.perf_counter() - start)
        del result
    return best / calls


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())


@dataclass
class Limits:
    read_rate: float  # bytes a second
    write_rate: float  # into new memory
    flop_rate: float

    @classmethod
    def measure(cls) -> "Limits":
        threads, size = mf.info().threads, 1 << 26
        with ThreadPoolExecutor(threads) as pool:
            parts = np.array_split(np.ones(size), threads)
            read = best_time(lambda: list(pool.map(np.max, parts)), 7)
            write = best_time(lambda: list(pool.map(np.ones, [size // threads] * threads)), 7)
        square = np.ones((3000, 3000))
        return cls(8 * size / read, 8 * size / write, 2 * 3000**3 / best_time(lambda: square @ square, 3))

    def seconds(self, read: int, written: int, flops: float) -> float:
        return max(read / self.read_rate + written / self.write_rate, flops / self.flop_rate)
