"""Draws the README's chart from the table in docs/performance.md: python benchmarks/chart.py."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
TITLES = {
    "stack-small": "A million small fits",
    "groups-sorted": "Sorted groups",
    "groups-shuffled": "Shuffled groups",
    "rolling": "Rolling windows",
    "responses-C": "Many responses",
    "responses-missing": "Many responses with gaps",
    "rolling-beta": "Rolling betas of a panel",
    "scan-hits": "A scan for hits",
    "tall": "One tall fit",
    "wide": "One wide fit",
}
SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1.0}
TIMED = re.compile(r"(?P<name>.*?)[ ,;]*(?P<time>(?P<number>\d[\d.]*) (?P<unit>us|ms|s))\b[ ,;]*")


def seconds(timed: re.Match[str]) -> float:
    return float(timed["number"]) * SECONDS[timed["unit"]]


def read_times() -> dict[str, tuple[re.Match[str], re.Match[str]]]:
    """For each workload in the chart, our time and that of the fastest peer."""
    lines = (DOCS / "performance.md").read_text().splitlines()
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("|")]
    rows = {row[0].split(":")[0]: dict(zip(table[0], row, strict=False)) for row in table}
    return {
        title: (next(TIMED.finditer(rows[name]["manyfit"])), next(TIMED.finditer(rows[name]["fastest peer"])))
        for name, title in TITLES.items()
    }


def main() -> None:
    times = read_times()
    figure = Figure(figsize=(8, 4), layout="constrained")
    ax = figure.add_subplot()
    for line, (ours, peer) in enumerate(times.values()):
        # Each pair is scaled to its slower member, so that lengths compare within a job.
        longest = max(seconds(ours), seconds(peer))
        for timed, offset, colour in ((ours, -0.2, "C0"), (peer, 0.2, "0.7")):
            bar = ax.barh(line + offset, seconds(timed) / longest, 0.38, color=colour)
            ax.bar_label(bar, [f"{timed['time']}  {timed['name'] or 'manyfit'}"], padding=4, fontsize=9)
    ax.set_yticks(range(len(times)), list(times))
    ax.set(xticks=[], xlim=(0, 2), ylim=(len(times) - 0.5, -0.5))
    ax.set_title("Time beside the fastest peer measured, each job on its own scale", loc="left", fontsize=10)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
