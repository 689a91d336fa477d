"""Prints each workload beside its baseline, its peers and the machine's limit: python -m benchmarks.compare."""

import argparse
import time

import numpy as np

import manyfit as mf

from .machine import Limits, best_time, peak_growth, processor
from .workloads import WORKLOADS, Workload


def show_seconds(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} us"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def measure(workload: Workload, scale: float, rounds: int, limits: Limits) -> str:
    case = workload.make(scale)
    if case.comparable:
        theirs = case.baseline()
        np.testing.assert_allclose(case.ours()[: len(theirs)], theirs, rtol=case.tolerance, atol=1e-3 * case.tolerance)
    ours, baseline = float("inf"), float("inf") if callable(case.baseline) else case.baseline
    for _ in range(rounds):
        if callable(case.baseline):
            baseline = min(
                baseline, best_time(case.baseline, 1 if baseline > 1 else 3, case.calls) / case.baseline_share
            )
        time.sleep(0.2)  # BLAS threads spin for a while after a call
        ours = min(ours, best_time(case.ours, 3, case.calls))
    peers = [f"{name} {show_seconds(best_time(call, 2, case.calls))}" for name, call in case.peers.items()]
    ratio, memory = baseline / ours, peak_growth(case.ours)
    target = "" if workload.target is None else f"{workload.target:.4g}x{'' if ratio >= workload.target else ' MISSED'}"
    cells = [
        workload.name,
        show_seconds(ours),
        f"{case.baseline_name} {show_seconds(baseline)}",
        f"{ratio:.2f}x" if ratio < 2 else f"{ratio:.1f}x",
        target,
        f"{ours / limits.seconds(case.bytes_read, case.bytes_written, case.flops):.1f}x",
        "" if memory is None else f"{memory / 1e6:.0f} / {case.bytes_read / 1e6:.0f}",
        "; ".join(peers),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(WORKLOADS)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of fits or rows")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if unknown := set(args.names) - set(WORKLOADS):
        parser.error(f"unknown workloads: {', '.join(unknown)}")
    limits, info = Limits.measure(), mf.info()
    print(
        f"{processor()}, {info.isa}, {info.threads} threads: reads {limits.read_rate / 1e9:.1f} GB/s, writes new "
        f"memory at {limits.write_rate / 1e9:.1f} GB/s, multiplies at {limits.flop_rate / 1e9:.0f} GFLOP/s\n"
    )
    print("| workload | manyfit | baseline | ratio | target | over the limit | peak / input, MB | peers |")
    print("|---|---|---|---|---|---|---|---|")
    for name in args.names or WORKLOADS:
        print(measure(WORKLOADS[name], args.scale, args.rounds, limits), flush=True)


if __name__ == "__main__":
    main()
