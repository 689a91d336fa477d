"""Compares with lmerTest, on fresh designs or on the data sets of lme4 and nlme. Run it from tests/."""

import argparse
import gzip
import json
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import manyfit as mf
from lmer.comparison import RECORD, SAME_DEVIANCE, differences, fit_of
from lmer.designs import PACKAGED, RANDOM, design

RECORDED_PER_MODEL, MOST_RECORDED_ROWS = 3, 400


def in_r(cases):
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "cases.json"), Path(folder, "results.json")
        given.write_text(json.dumps(cases))
        subprocess.run(["Rscript", Path(__file__).parent / "fit.R", given, found], check=True)
        return json.loads(found.read_text())


def outcome(case, theirs):
    if "error" in theirs:
        return "refused by lmerTest", theirs["error"]
    fit = fit_of(case)
    gap = -2 * fit.loglik - theirs["deviance"]
    if gap > SAME_DEVIANCE:
        return "WORSE", gap
    if fit.status & (mf.Status.NOT_IDENTIFIED | mf.Status.NOT_CONVERGED):
        return "flagged", mf.Status(int(fit.status)).name
    if gap < -SAME_DEVIANCE:
        return "better", gap
    names = differences(case, theirs, fit)
    return ("DIFFERENT", names) if names else ("same", None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--packaged", action="store_true", help="the data sets, in place of designs")
    parser.add_argument("--record", action="store_true", help="keep the first small designs of each model")
    args = parser.parse_args()
    if args.packaged:
        cases = [{"package": own, "name": name, "formula": formula, "reml": True} for own, name, formula in PACKAGED]
    else:
        seeded = {seed: design(seed) for seed in range(args.first, args.first + args.count)}
        cases = [case | {"name": seed, "data": case["data"].to_dict("list")} for seed, case in seeded.items()]
    counts, kept, record = Counter(), Counter(), []
    for case, theirs in zip(cases, in_r(cases), strict=True):
        case["data"] = theirs.pop("data", None) or case.get("data")
        kind, detail = outcome(case, theirs)
        counts[kind] += 1
        if kind != "same":
            print(case["name"], case["formula"], kind, detail)
        if args.record and not args.packaged and "error" not in theirs and len(case["data"]["y"]) <= MOST_RECORDED_ROWS:
            model = case["name"] % len(RANDOM)
            kept[model] += 1
            record += [case | {"theirs": theirs}] * (kept[model] <= RECORDED_PER_MODEL)
    print(dict(counts))
    if record:
        RECORD.write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))


main()
