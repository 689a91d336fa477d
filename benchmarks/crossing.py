"""Looks for cliffs where features meet: layout x gaps x dtype x covariance x follow-up. python -m benchmarks.crossing.

Each cell is a multiple of the layout's plain fit: classical, in float64, with no gaps. The first is the fit itself.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import manyfit as mf

from .machine import best_time
from .workloads.case import normal


class Layout(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    fit_of: np.ndarray  # broadcasts against y: the fit, or for windows the series, that each value is in
    options: dict[str, Any]

    @property
    def n(self) -> int:
        return self.X.shape[-2]


def stack(values: int, n: int, k: int) -> Layout:
    fits = values // (n * k)
    return Layout(normal(fits, n, k - 1), normal(fits, n), np.arange(fits)[:, None], {})


def responses(values: int, n: int, k: int, **options: Any) -> Layout:
    return Layout(normal(n, k - 1, seed=1), normal(n, values // n), np.arange(values // n), options)


def groups(values: int, size: int, *, interleaved: bool = False, **options: Any) -> Layout:
    rows = np.arange(values // 4)
    by = rows % (len(rows) // size) if interleaved else rows // size
    return Layout(normal(len(rows), 3), normal(len(rows)), by, {"by": by, **options})


LAYOUTS: dict[str, Callable[[int], Layout]] = {
    "stack": partial(stack, n=32, k=4),
    "wide stack": partial(stack, n=200, k=16),
    "groups": partial(groups, size=32),
    "interleaved": partial(groups, size=500, interleaved=True),
    "responses": partial(responses, n=480, k=4),
    "wide responses": partial(responses, n=300, k=21),
    "responses by": partial(responses, n=480, k=3, by=np.arange(480) % 12),
    "tall": lambda values: groups(values, 1000)._replace(options={}),
    "windows": lambda values: groups(values // 8, 1000, window=mf.Window(60, min_obs=20)),
    "decay": lambda values: groups(values // 8, 1000, window=mf.Window(120, min_obs=20, halflife=30)),
}


def with_gaps(layout: Layout, share: float, *, whole: bool) -> Layout:
    rng = np.random.default_rng(0)
    chance = rng.random(layout.fit_of.max() + 1)[layout.fit_of] if whole else rng.random(layout.y.shape)
    return layout._replace(y=np.where(chance < share, np.nan, layout.y))


def with_alias(layout: Layout) -> Layout:
    return layout._replace(X=np.concatenate([layout.X[..., :-1], layout.X[..., :1]], axis=-1))


GAPS: dict[str, Callable[[Layout], Layout]] = {
    "none": lambda layout: layout,
    "scattered": partial(with_gaps, share=0.05, whole=False),
    "whole": partial(with_gaps, share=0.3, whole=True),
    "aliased": with_alias,
}
DTYPES = ("float64", "float32")
COVARIANCES: dict[str, Callable[[Layout], Any]] = {
    "classical": lambda layout: "classical",
    "known": lambda layout: mf.KnownSigma(1),
    "HC3": lambda layout: "HC3",
    "HAC": lambda layout: mf.HAC(),
    "clusters": lambda layout: mf.Cluster(np.arange(layout.n) * 7919 % 10007 % 20),
}
FOLLOW_UPS: dict[str, Callable[[Any], Any]] = {
    "p": lambda fit: fit.p,
    "f_p": lambda fit: fit.f_p,
    "conf_int": lambda fit: fit.conf_int(),
    "contrast": lambda fit: fit.contrast("x0 - x1").p,
    "f_test": lambda fit: fit.f_test("x0, x1"),
    "anova": lambda fit: fit.anova(2),
    "vcov": lambda fit: fit.vcov(),
    "constrain": lambda fit: fit.constrain("x1 = 0"),
    "tidy": lambda fit: fit.tidy(),
    "glance": lambda fit: fit.glance(),
    "resid": lambda fit: fit.resid,
    "band": lambda fit: fit.predict_interval(np.ones((1, len(fit.names) - 1))),
}


def seconds(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def row_of(layout: Layout, cov: Any, repeats: int) -> np.ndarray:
    """Seconds for the fit, and for each follow-up in turn."""
    best = np.full(1 + len(FOLLOW_UPS), np.inf)
    for _ in range(repeats):
        first, fit = seconds(partial(mf.ols, layout.X, layout.y, cov=cov, **layout.options))
        best = np.minimum(best, [first, *(seconds(partial(call, fit))[0] for call in FOLLOW_UPS.values())])
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, choices in (("layout", LAYOUTS), ("gaps", GAPS), ("dtype", DTYPES), ("cov", COVARIANCES)):
        parser.add_argument(f"--{name}", nargs="+", choices=list(choices), default=list(choices))
    parser.add_argument("--values", type=int, default=8_000_000, help="entries in each input")
    parser.add_argument("--repeats", type=int, default=2)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mf.FitWarning)
    headings = ["layout", "gaps", "dtype", "cov", "fit", *FOLLOW_UPS]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in args.layout:
        plain = LAYOUTS[name](args.values)
        unit = best_time(partial(mf.ols, plain.X, plain.y, **plain.options), 5)
        for gaps, dtype in itertools.product(args.gaps, args.dtype):
            layout = GAPS[gaps](plain)
            layout = layout._replace(X=layout.X.astype(dtype), y=layout.y.astype(dtype))
            for cov in args.cov:
                cells = (f"{cell:.1f}" for cell in row_of(layout, COVARIANCES[cov](layout), args.repeats) / unit)
                print(f"| {name}, {unit * 1e3:.0f} ms | {gaps} | {dtype} | {cov} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
