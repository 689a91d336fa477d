"""The ways to make a fit. To add one, give `Recipe` a field and `VARIANTS` a line; then use it in `cases`."""

from dataclasses import dataclass
from itertools import combinations, product


@dataclass(frozen=True)
class Recipe:
    """The defaults are the plain fit: one, of full rank, by method "auto" and with classical errors."""

    cov: str = "classical"
    weights: bool = False
    gaps: bool = False
    deficient: bool = False
    method: str = "auto"
    constant: str = "intercept"  # what spans the column of ones
    offset: bool = False
    apart: bool = False  # whether the responses are given beside the formula
    container: str = "frame"  # of the responses
    constrained: bool = False
    subset: bool = False
    gls: str | None = None  # with a matrix, or AR(1) errors on the residual degrees of freedom
    window: str | None = None
    decay: bool = False
    stack: bool = False
    responses: bool = False
    crowded: bool = False  # fitted among enough other responses for every route that shares a design
    groups: bool = False
    min_obs: bool = False  # one more than the shortest group has, or for windows their own
    only: bool = False  # it has few members, so it has a test of its own
    part: bool = False
    accumulated: bool = False  # in chunks, of which the first has only the last level of the factor
    pickled: bool = False
    loaded: bool = False

    @property
    def intercept(self):
        return self.constant == "intercept"

    @property
    def ar1(self):
        return self.gls == "ar1"

    @property
    def known_sigma(self):
        return self.cov.startswith("known sigma")

    @property
    def robust(self):
        return self.cov != "classical" and not self.known_sigma

    @property
    def windows(self):
        return self.window is not None or self.decay

    @property
    def batch(self):
        return self.stack or self.responses or self.groups or self.windows

    @property
    def has_rows(self):
        return not (self.accumulated or self.pickled or self.loaded)


KNOWN = ("known sigma", "known sigma per fit")
ROBUST = ("HC0", "HC1", "HC2", "HC3", "cluster", "two-way cluster", "HAC", "HAC default lags")
METHODS = ("qr", "cholesky", "svd")
WINDOWS = ("row windows", "time windows", "decay")

# What each changes in the recipe. Two that set the same field are alternatives, and make no pair.
VARIANTS = {
    **{name: {"cov": name} for name in KNOWN + ROBUST},
    **{name: {"method": name} for name in METHODS},
    "weights": {"weights": True},
    "gaps": {"gaps": True},
    "deficient": {"deficient": True},
    "no intercept": {"constant": "nothing"},
    "cell means": {"constant": "dummies"},
    "constant column": {"constant": "column"},
    "offset": {"offset": True},
    "responses apart": {"apart": True},
    "constrained": {"constrained": True},
    "subset": {"subset": True},
    "gls": {"gls": "matrix"},
    "AR(1)": {"gls": "ar1"},
    "dataset": {"container": "dataset"},
    "sparse": {"container": "sparse", "apart": True, "responses": True},
    "row windows": {"window": "rows"},
    "time windows": {"window": "times"},
    "decay": {"decay": True},
    "stack": {"stack": True},
    "responses": {"responses": True},
    "many responses": {"crowded": True, "responses": True},
    "groups": {"groups": True},
    "min_obs": {"min_obs": True, "groups": True},
    "part": {"part": True},
    "accumulated": {"accumulated": True},
    "pickled": {"pickled": True},
    "loaded": {"loaded": True},
}

# Each of the first with each of the second raises when the fit is made.
_REFUSED = [
    (["gls", "AR(1)"], [*WINDOWS, *METHODS], TypeError, "unexpected keyword"),
    (["gls"], ["weights", "groups", "min_obs"], ValueError, "cannot be used with a matrix"),
    (["gls"], ["sparse"], TypeError, "makes every response dense"),
    (["AR(1)"], [*KNOWN, *ROBUST], ValueError, "AR1"),
    (["subset"], ["gls", "AR(1)", "min_obs", *KNOWN, *ROBUST, *WINDOWS, *METHODS], TypeError, "unexpected keyword"),
    (["accumulated"], [*ROBUST], ValueError, "needs the rows"),
    (["accumulated"], ["cholesky"], ValueError, "method must be one of"),
    (["accumulated"], ["gls", "AR(1)", *WINDOWS], TypeError, "unexpected keyword"),
    (["stack"], ["groups", "min_obs", *WINDOWS], ValueError, "cannot be used with a stack"),
]
REFUSED_PAIRS = {pair: (error, phrase) for left, right, error, phrase in _REFUSED for pair in product(left, right)}
UNSPEAKABLE_PAIRS = {
    ("accumulated", "subset"): "select takes no accumulator",
    ("stack", "responses"): "beside a stack of designs, the axes of y are those of the stack",
    ("stack", "many responses"): "beside a stack of designs, the axes of y are those of the stack",
    ("stack", "sparse"): "a sparse matrix has two axes",
    ("stack", "offset"): "a stack has no formula",
    ("stack", "responses apart"): "a stack has no formula",
}

# Where three or more meet in one piece of algebra.
LARGER_SETS = [
    ("HC3", "svd", "deficient"),
    ("HC2", "weights", "gaps", "responses"),
    ("cluster", "weights", "gaps", "groups", "part"),
    ("cluster", "constrained", "deficient", "groups"),
    ("HAC", "gls", "gaps", "no intercept"),
    ("HAC", "time windows", "decay", "groups", "weights"),
    ("known sigma per fit", "decay", "constrained", "part", "loaded"),
    ("known sigma per fit", "responses", "part"),
    ("svd", "deficient", "constrained"),
    ("subset", "groups", "part", "loaded"),
    ("subset", "responses", "constrained"),
    ("row windows", "groups", "responses", "part"),
    ("offset", "responses apart", "responses", "groups", "gaps", "part"),
    ("accumulated", "weights", "gaps", "groups", "responses", "deficient"),
    ("many responses", "groups", "gaps", "weights"),
    ("many responses", "groups", "deficient", "HC3"),
    ("many responses", "gaps", "cluster", "constrained"),
    ("many responses", "groups", "gaps", "HAC"),
    ("offset", "time windows", "groups", "gaps"),
    ("AR(1)", "many responses", "groups", "gaps", "weights"),
    ("AR(1)", "dataset", "responses", "part", "loaded"),
    ("sparse", "groups", "gaps", "weights", "offset", "part"),
]


def recipe_of(names):
    fields = {field: value for name in names for field, value in VARIANTS[name].items()}
    recipe = Recipe(**fields)
    if (recipe.part or recipe.cov == "known sigma per fit") and not recipe.batch:  # these two need a batch
        return Recipe(**fields, responses=True) if recipe.gls == "matrix" else Recipe(**fields, groups=True)
    return recipe


def can_be_paired(first, second):
    excluded = REFUSED_PAIRS.keys() | UNSPEAKABLE_PAIRS.keys()
    return VARIANTS[first].keys().isdisjoint(VARIANTS[second]) and excluded.isdisjoint(
        {(first, second), (second, first)}
    )


PAIRS = [pair for pair in combinations(VARIANTS, 2) if can_be_paired(*pair)]
COMBINATIONS = [(), *((name,) for name in VARIANTS), *PAIRS, *LARGER_SETS]


def label(names):
    return " + ".join(names) or "plain"
