"""What a workload is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Case:
    """Data made once, and the calls to time on it."""

    ours: Callable[[], Any]
    baseline: Callable[[], Any] | float  # or the seconds quoted for one in R, which is not run
    baseline_name: str
    bytes_read: int
    bytes_written: int
    flops: float
    peers: dict[str, Callable[[], Any]] = field(default_factory=dict)
    calls: int = 1  # per timing, for calls too short to time alone
    baseline_share: float = 1  # of the fits that the baseline does, where a loop over all would take minutes
    comparable: bool = True  # whether ours and the baseline return the same numbers
    tolerance: float = 1e-6


@dataclass
class Workload:
    name: str
    target: float | None  # baseline time over ours
    make: Callable[[float], Case]  # from a factor on the number of fits or rows


WORKLOADS: dict[str, Workload] = {}


def workload(name: str, target: float | None) -> Callable[[Callable[[float], Case]], Callable[[float], Case]]:
    def register(make: Callable[[float], Case]) -> Callable[[float], Case]:
        WORKLOADS[name] = Workload(name, target, make)
        return make

    return register


def normal(*shape: float, seed: int = 0) -> np.ndarray:
    return np.random.default_rng([seed, len(shape)]).standard_normal([max(1, int(length)) for length in shape])


def with_ones(X: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones((*X.shape[:-1], 1)), X], axis=-1)


def estimates(fit: Any) -> tuple[np.ndarray, np.ndarray]:
    return fit.coef, fit.se


def qr_flops(rows: float, k: int) -> float:
    return 2.0 * rows * (k + 1) ** 2
