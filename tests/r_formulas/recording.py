"""R's answers: asking for them, and the file that keeps some for machines without R.

An answer is a `refusal`, with R's message, or has

- `design`: the columns of the model matrix but the `intercept`, at the `rows` where they are finite and in use;
- `interactions` and `margins`: whether there are any of the former, and whether they have all of the latter;
- `new_rows`: those that can be predicted together, having no unseen level and no value beyond the range of a bs();
- `fits`: for each response its `rows` and an `outcome`, which is "infinite", "nearly singular" or "fitted". The last
  has `rank`, `fitted`, `predicted`, and `judged`, which is false for a new row that is not estimable or not finite.
"""

import gzip
import json
import os
import subprocess
import tempfile
from pathlib import Path

from r_formulas.frames import FITTED

HERE = Path(__file__).parent
RECORD = HERE / "recorded.json.gz"


def _in_r(formula):
    """A contrast matrix is the one thing that R spells otherwise."""
    return formula.replace("[[", "rbind(c(").replace("], [", "), c(").replace("]]", "))")


def ask_r(frames, cases):
    """The cases, each with its `answer`."""
    question = {"fitted": FITTED, "frames": frames, "cases": [c | {"formula": _in_r(c["formula"])} for c in cases]}
    with tempfile.TemporaryDirectory() as folder:
        given, answers = Path(folder, "cases.json"), Path(folder, "answers.json")
        given.write_text(json.dumps(question), "utf-8")
        environment = os.environ | {"LC_ALL": "C.UTF-8"}  # for the names that are not ASCII
        subprocess.run(["Rscript", "--vanilla", "record.R", given, answers], cwd=HERE, env=environment, check=True)
        answers = json.loads(answers.read_text("utf-8"))
    return [case | {"answer": answer} for case, answer in zip(cases, answers, strict=True)]


def save(frames, cases):
    text = json.dumps({"frames": frames, "cases": cases}, separators=(",", ":"))
    RECORD.write_bytes(gzip.compress(text.encode(), mtime=0))


def load():
    recorded = json.loads(gzip.decompress(RECORD.read_bytes()))
    return recorded["frames"], recorded["cases"]
