"""Random formulas against R's recorded answers. `python -m r_formulas`, from tests/, tries many more with R itself."""

from collections import Counter
from copy import deepcopy
from itertools import cycle

import pytest

from r_formulas import recording
from r_formulas.comparison import difference, outcome
from r_formulas.frames import LIBRARIES, NEW

pytestmark = pytest.mark.portable

FRAMES, CASES = recording.load()


@pytest.mark.parametrize(("number", "library"), list(zip(range(len(CASES)), cycle(LIBRARIES))))
def test_a_formula_means_what_it_does_in_r(number, library):
    """The libraries take turns, to save time. Each frame still meets all of them."""
    case = CASES[number]
    assert difference(FRAMES[case["frame"]], case, library) is None, case["formula"]


def test_most_cases_are_compared_in_full():
    counts = Counter(map(outcome, CASES))
    assert counts["fitted"] > 0.8 * len(CASES)
    assert counts["infinite"] > 0


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        (("fits", 0, "rows"), lambda rows: rows[1:], "nobs"),
        (("fits", 0, "rows"), lambda rows: [-1, *rows[1:]], "rows"),
        (("fits", 0, "outcome"), lambda _: "infinite", "status"),
        (("fits", 0, "rank"), lambda rank: rank + 1, "rank"),
        (("fits", 0, "fitted", 0), lambda value: value + 1e-4, "fitted"),
        (("fits", 0, "predicted", 0), lambda value: value + 1e-4, "predict"),
        (("fits", 0, "predicted", 0), lambda _: None, "predict"),
        (("design", 0, 0), lambda value: value + 1e-6, "column"),
        (("design",), lambda columns: columns * 2, "columns"),
        (("intercept",), lambda present: not present, "intercept"),
        (("new_rows",), lambda rows: rows[1:], "unseen"),
    ],
)
def test_a_wrong_answer_is_noticed(path, change, message):
    case = deepcopy(next(case for case in CASES if _is_simple(case)))
    holder = case["answer"]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = change(holder[path[-1]])
    assert message in difference(FRAMES[case["frame"]], case, "pandas")


def _is_simple(case):
    if outcome(case) != "fitted" or not set(case["formula"]).isdisjoint("(`.^:*/-"):
        return False
    answer = case["answer"]
    return len(answer["new_rows"]) == NEW and None not in answer["fits"][0]["predicted"]
