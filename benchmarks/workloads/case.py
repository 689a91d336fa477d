"""What a workload is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

# Beyond this many values, data repeat: drawing them would take longer than fitting them.
MOST_DRAWN = 200_000_033


@dataclass
class Case:
    """Data made once, and the calls to time on it."""

    ours: Callable[[], Any]
    baseline: Callable[[], Any]  # what the target is against
    baseline_name: str
    bytes_read: int
    bytes_written: int
    flops: float
    peers: dict[str, Callable[[], Any]] = field(default_factory=dict)  # these give what `truth` does
    calls: int = 1  # per timing, for calls too short to time alone
    baseline_share: float = 1  # of the fits that the baseline does, where a loop over all would take minutes
    before: Callable[[], Any] = lambda: None  # each call of ours, and not timed

    # Part of our result, and the same numbers found without manyfit: by default, by the baseline.
    answer: Callable[[Any], Any] = lambda result: result
    truth: Callable[[], Any] | None = None
    tolerance: float = 1e-6

    def check(self, *, peers: bool = True) -> None:
        expected = np.asarray((self.truth or self.baseline)(), float)
        size = np.nanmax(np.abs(expected))
        assert size > 0, "a truth of zeros would pass a result of zeros"
        self.before()
        for call in (self.ours, *(self.peers.values() if peers else ())):
            found = np.asarray(self.answer(call()), float)
            np.testing.assert_allclose(found, expected, rtol=self.tolerance, atol=self.tolerance * size / 100)


Maker = Callable[[float], Case]  # from a factor on the number of fits or rows


@dataclass
class Workload:
    name: str
    make: Maker
    lead: float | None = None  # the least target: the baseline's time over ours
    cost: float | None = None  # or the most: our time over that of the baseline, which is our own plain fit
    nearby: Maker | None = None  # the same job on another shape


WORKLOADS: dict[str, Workload] = {}


def workload(name: str, lead: float | None) -> Callable[[Maker], Maker]:
    def register(make: Maker) -> Maker:
        WORKLOADS[name] = Workload(name, make, lead)
        return make

    return register


def job(
    name: str,
    make: Callable[[Any, float], Case],
    shapes: tuple[Any, Any],
    *,
    cost: float | None = None,
    lead: float | None = None,
) -> None:
    """`make` takes a shape and the scale. The shapes are the job's own and a nearby one."""
    WORKLOADS[name] = Workload(name, partial(make, shapes[0]), lead, cost, partial(make, shapes[1]))


def normal(*shape: float, seed: int = 0) -> np.ndarray:
    lengths, rng = [max(1, int(length)) for length in shape], np.random.default_rng([seed, len(shape)])
    if math.prod(lengths) <= MOST_DRAWN:
        return rng.standard_normal(lengths)
    return np.resize(rng.standard_normal(MOST_DRAWN // 10), lengths)


def with_ones(X: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones((*X.shape[:-1], 1)), X], axis=-1)


def in_numba(name: str, *arguments: Any) -> dict[str, Callable[[], Any]]:
    """A peer from peers/compiled.py, which is imported when it is first called."""
    return {"Numba normal equations": lambda: getattr(import_module("..peers.compiled", __package__), name)(*arguments)}


def estimates(fit: Any) -> tuple[np.ndarray, np.ndarray]:
    return fit.coef, fit.se


def qr_flops(rows: float, k: int) -> float:
    return 2.0 * rows * (k + 1) ** 2
