"""Compares random formulas with R, which needs Rscript and its package jsonlite."""

import argparse
import sys
from collections import Counter

from r_formulas import recording
from r_formulas.comparison import difference, outcome
from r_formulas.frames import LIBRARIES
from r_formulas.generator import generate


def compare(frames, cases):
    counts = Counter()
    for number, case in enumerate(cases):
        found = {}
        for library in LIBRARIES:
            if message := difference(frames[case["frame"]], case, library):
                found.setdefault(message.splitlines()[0][:200], []).append(library)
        if found:
            print(f"{number}: {case['formula']}" + (f"  weights={case['weights']!r}" if case["weights"] else ""))
        for message, libraries in found.items():
            print(f"    {', '.join(libraries)}: {message}")
        counts[outcome(case), "differ" if found else "agree"] += 1
    for (kind, verdict), count in sorted(counts.items()):
        print(f"{count:6}  {kind}: {verdict}")
    for message, count in Counter(case["answer"].get("refusal") for case in cases).most_common():
        if message:
            print(f"{count:6}  of R's refusals: {message}")
    return any(verdict == "differ" for _, verdict in counts)


def main():
    parser = argparse.ArgumentParser(prog="python -m r_formulas", description=__doc__)
    parser.add_argument("--cases", type=int, help="4000 by default, or 300 with --record")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--record", action="store_true", help="write the cases that pytest reads, and compare nothing")
    options = parser.parse_args()
    frames, cases = generate(options.cases or (300 if options.record else 4000), options.seed)
    cases = recording.ask_r(frames, cases)
    if options.record:
        recording.save(frames, cases)
        return 0
    return int(compare(frames, cases))


if __name__ == "__main__":
    sys.exit(main())
