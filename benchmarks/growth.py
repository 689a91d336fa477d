"""Times and memory at one size and at ten times that, which needs 20 GB: python -m benchmarks.growth."""

import argparse

from .alone import measure_alone

# The smaller size, as a factor on the workload's own: 1 unless ten times that would not fit in memory.
SCALES = dict.fromkeys(
    (
        *("stack-summary", "stack-anova", "stack-constrain", "stack-HAC", "stack-only"),
        *("responses-HAC", "responses-by-month", "responses-contrast", "scan-gaps", "scan-hits", "scan-int8"),
        *("panel-dates", "panel-two-way", "rolling-beta", "mixed-large", "lasso"),
    ),
    1.0,
) | dict.fromkeys(("stack-tidy", "land-mask", "groups-sorted", "groups-shuffled", "tall", "rolling-dates"), 0.5)
SCALES["rolling-halflife"] = 0.3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD")
    print("| workload | scale | seconds | at ten times | peak, MB | at ten times |\n|---|---|---|---|---|---|")
    for name in parser.parse_args().names or SCALES:
        scale = SCALES.get(name, 1)
        small, large = measure_alone(name, scale, 3), measure_alone(name, 10 * scale, 1)
        if small is None or large is None:
            parser.error("measuring memory needs Linux")
        cells = f"{small.seconds:.2f} | {large.seconds:.2f} | {small.peak / 1e6:.0f} | {large.peak / 1e6:.0f}"
        print(f"| {name} | {scale:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
