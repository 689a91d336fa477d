"""Checks each workload's answer, and times it beside its peers or our plain fit: python -m benchmarks.compare."""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import manyfit as mf

from .alone import measure_alone
from .machine import Limits, best_time, processor
from .workloads import WORKLOADS, Case, Workload
from .workloads.in_r import InR

LEAD_HEADINGS = ["workload", "manyfit", "fastest peer", "lead", "other peers", "target", "over the limit"]
COST_HEADINGS = ["job", "manyfit", "beside", "multiple", "nearby shape", "at most"]
SLOW = 3  # seconds, beyond which a peer is timed once a round; it is otherwise timed as often as ours
BLAS_SPIN = 0.2  # seconds for which BLAS threads stay busy after a call


class Times(NamedTuple):
    ours: float
    others: dict[str, float]  # the baseline's first

    @property
    def lead(self) -> float:
        return next(iter(self.others.values())) / self.ours


def show_seconds(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} us"
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.{3 if seconds < 999 else 5}g} s"


def show_ratio(ratio: float) -> str:
    return f"{ratio:.{2 if ratio < 2 else 1 if ratio < 100 else 0}f}x"


def seconds_of_other(call: Callable[[], Any], calls: int) -> float:
    once = best_time(call, 1, calls)
    if isinstance(call, InR):
        return call.seconds
    return once if once * calls > SLOW else min(once, best_time(call, 2, calls))


def case_times(case: Case, rounds: int) -> Times:
    case.check()
    calls = {case.baseline_name: case.baseline} | case.peers
    ours, others = float("inf"), dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            others[name] = min(others[name], seconds_of_other(call, case.calls))
        time.sleep(BLAS_SPIN)
        ours = min(ours, best_time(case.ours, 3, case.calls, case.before))
    others[case.baseline_name] /= case.baseline_share
    return Times(ours, others)


def lead_cells(workload: Workload, times: Times, nearby: Times | None) -> list[str]:
    ranked = sorted(times.others.items(), key=lambda item: item[1])
    fastest, *others = (f"{name} {show_seconds(seconds)}" for name, seconds in ranked)
    target = ""
    if workload.lead is not None:
        leads, baseline = [own.lead for own in (times, nearby) if own], next(iter(times.others))
        target = f"{workload.lead:g}x" + ("" if baseline == ranked[0][0] else f" of {baseline}: {show_ratio(leads[0])}")
        target += (f"; nearby {show_ratio(leads[1])}" if nearby else "") + " MISSED" * (min(leads) < workload.lead)
    return [fastest, show_ratio(ranked[0][1] / times.ours), "; ".join(others), target]


def cost_cells(most: float, times: Times, nearby: Times | None) -> list[str]:
    ((name, seconds),) = times.others.items()
    costs = [1 / own.lead for own in (times, nearby) if own]
    verdict = f"{most:g}x" + " MISSED" * (max(costs) > most)
    return [f"{name} {show_seconds(seconds)}", show_ratio(costs[0]), show_ratio(costs[1]) if nearby else "", verdict]


def measure(workload: Workload, args: argparse.Namespace, limits: Limits, nearby: Times | None) -> list[str]:
    case = workload.make(args.scale)
    times = case_times(case, args.rounds)
    cells = [workload.name, show_seconds(times.ours)]
    if workload.cost is None:
        limit = limits.seconds(case.bytes_read, case.bytes_written, case.flops)
        cells += [*lead_cells(workload, times, nearby), show_ratio(times.ours / limit)]
    else:
        cells += cost_cells(workload.cost, times, nearby)
    alone = None if args.quick else measure_alone(workload.name, args.scale)
    return [*cells, "" if alone is None else f"{alone.peak / 1e6:.0f} / {case.bytes_read / 1e6:.0f}"]


def print_row(cells: list[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_table(headings: list[str], workloads: list[Workload], args: argparse.Namespace, limits: Limits) -> None:
    # All the nearby shapes first, since neighbouring jobs share their data.
    nearby = {
        own.name: case_times(own.nearby(args.scale), args.rounds) for own in workloads if own.nearby and not args.quick
    }
    print()
    print_row([*headings, "peak / input, MB"])
    print("|---" * (len(headings) + 1) + "|")
    for workload in workloads:
        print_row(measure(workload, args, limits, nearby.get(workload.name)))


def check_all(workloads: list[Workload], scale: float) -> None:
    for workload in workloads:
        for make in filter(None, (workload.make, workload.nearby)):
            if not isinstance((case := make(scale)).baseline, InR):
                case.check(peers=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=f"of {', '.join(WORKLOADS)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the number of fits or rows")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--quick", action="store_true", help="leave out the nearby shapes and the memory")
    parser.add_argument("--check", action="store_true", help="only check the answers that need neither R nor Numba")
    args = parser.parse_args()
    if unknown := set(args.names) - set(WORKLOADS):
        parser.error(f"unknown workloads: {', '.join(unknown)}")
    warnings.simplefilter("ignore", mf.FitWarning)
    workloads = [WORKLOADS[name] for name in args.names or WORKLOADS]
    if args.check:
        check_all(workloads, args.scale)
        return
    limits, info = Limits.measure(), mf.info()
    print(
        f"{processor()}, {info.isa}, {info.threads} threads: reads {limits.read_rate / 1e9:.1f} GB/s, writes new "
        f"memory at {limits.write_rate / 1e9:.1f} GB/s, multiplies at {limits.flop_rate / 1e9:.0f} GFLOP/s"
    )
    if leads := [own for own in workloads if own.cost is None]:
        print_table(LEAD_HEADINGS, leads, args, limits)
    if costs := [own for own in workloads if own.cost is not None]:
        print_table(COST_HEADINGS, costs, args, limits)


if __name__ == "__main__":
    main()
