"""The columns of each variant, and its design, coded by hand.

The model is ``y ~ x + g + z + u + v + x:g``, with a factor `g` of three levels. In a batch the fits differ in kind:

    fit 0   `u` has no effect, so a subset lacks it
    fit 1   `g` has no effect; its design has full rank even under "deficient", unless it is shared
    fit 2   as fit 0; under "gaps", if it is a response or in a stack, it has no rows at all
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

ROWS = 60
SITES = {"p": 60, "q": 104, "r": 52}  # the groups and their rows; the default lags of HAC step up at 100
RESPONSES = ("y0", "y1", "y2")
XB, XC = "x:g[T.b]", "x:g[T.c]"


@dataclass(frozen=True)
class Design:
    intercept: bool
    terms: dict  # the name of each term, and those of its columns

    @cached_property
    def names(self):
        return ("Intercept",) * self.intercept + tuple(name for names in self.terms.values() for name in names)

    @property
    def right_side(self):
        return " + ".join(["1" if self.intercept else "0", *self.terms])

    def matrix(self, columns):
        """(n, k), with the column of ones."""
        coded = {"Intercept": np.ones(len(columns["x"])), **columns}
        for level in "abc":
            coded[f"g[{level}]"] = coded[f"g[T.{level}]"] = 1.0 * (columns["g"] == level)
            coded[f"x:g[T.{level}]"] = columns["x"] * (columns["g"] == level)
        return np.column_stack([coded[name] for name in self.names])

    def combinations(self, rows):
        """(q, k), from a mapping of names to multiples for each row. Names that the design lacks are left out."""
        names = self.names
        return np.array([[row.get(name, 0.0) for name in names] for row in rows], float).reshape(-1, len(names))

    def equations(self, pairs):
        """``K`` and ``value``, from pairs of such a mapping and a value."""
        return self.combinations([row for row, _ in pairs]), np.array([value for _, value in pairs])

    def only(self, *terms):
        return Design(self.intercept, {name: self.terms[name] for name in terms})


def design_of(recipe):
    terms = {"x": ["x"], "g": ["g[T.b]", "g[T.c]"], "z": ["z"], "s": ["s"], "u": ["u"], "v": ["v"], "x:g": [XB, XC]}
    if not recipe.deficient:
        del terms["s"]
    if recipe.constant == "dummies":
        terms["g"] = ["g[a]", "g[b]", "g[c]"]
    elif not recipe.intercept:
        del terms["g"]
    if recipe.constant == "column":
        terms = {"x": ["x"], "level": ["level"]} | terms
    return Design(recipe.intercept, terms)


def predictors(recipe, rng, n):
    x, z, u, v = rng.normal(size=(4, n)) * [[1], [2], [1], [0.5]] + [[1], [-1], [0], [0.5]]
    g = np.concatenate([rng.permutation(list("abc")) for _ in range(n)])[:n]  # each window holds every level
    # With `s` in the model, the first column of x:g is aliased, and z, s and the constant are not estimable.
    s = z + x * (g == "b") + (0 if recipe.constant == "nothing" else 2)
    columns = {"x": x, "g": g, "z": z, "s": s, "u": u + 0.3 * x, "v": v - 0.1 * z, "level": np.full(n, 2.0)}
    return columns | {"o": np.sin(5 * x) + z**2}


def offset_of(recipe, columns):
    return columns["o"] if recipe.offset else np.zeros(len(columns["x"]))


def row_labels(n):
    """Times with ties, and two ways of clustering that are nearly nested, so that their covariance is definite."""
    rng = np.random.default_rng(n)
    firm = rng.permutation(n) % 29
    industry = np.where(rng.random(n) < 0.08, rng.integers(19, size=n), firm % 19)
    return {"time": np.cumsum(rng.choice([0, 1, 1, 2], n)), "firm": firm, "industry": industry}


def series(recipe, number, n):
    """The columns of one group, or of one member of a stack."""
    rng = np.random.default_rng([1, number])
    columns = predictors(recipe, rng, n) | row_labels(n)
    x, g, z, u, v = (columns[name] for name in "xgzuv")
    for j, name in enumerate(RESPONSES):
        odd = (number + j) % 2
        mean = 0.5 * x + 0.3 * z + 0.8 * v + 0.4 * x * (g == "c") + (1.5 * u if odd else 3 * (g == "b"))
        columns[name] = mean + rng.normal(size=n) * (0.5 + 0.4 * np.abs(x))
    columns["w"] = rng.uniform(0.5, 3, n) * (np.arange(n) % 17 != 7 + number)
    if number == 1:
        columns["s"] = rng.normal(size=n)
    if recipe.gaps:
        columns["x"][[4, 37 + number]] = columns["o"][[27, -1]] = np.nan
        for j, name in enumerate(RESPONSES):
            columns[name][[11 + j, 45 + number + 2 * j]] = np.nan
        if recipe.responses or (recipe.stack and number == 2):
            columns[RESPONSES[-1 if recipe.responses else 0]][:] = np.nan
    return columns


def panel(recipe):
    """The groups' rows, interleaved, each in its own order."""
    sites = np.random.default_rng(2).permutation(np.repeat(list(SITES), list(SITES.values())))
    parts = [series(recipe, number, n) for number, n in enumerate(SITES.values())]
    places = np.argsort(np.argsort(sites, kind="stable"))
    return {name: np.concatenate([part[name] for part in parts])[places] for name in parts[0]} | {"site": sites}


@cache
def new_rows(recipe):
    """To predict at. Row 1 has a missing value, row 2 is outside a deficient design, and row 3 is in no group."""
    columns = predictors(recipe, np.random.default_rng(3), 7)
    columns["v"][1] = np.nan
    columns["s"][2] += 1
    return columns | {"site": np.array(list("rprtqpq")), "w": np.linspace(0.5, 4, 7)}


def error_cov(n):
    """Autoregressive, with unequal variances."""
    row = np.arange(n)
    scale = 1 + 0.4 * np.sin(row)
    return 0.5 ** np.abs(row[:, None] - row) * np.outer(scale, scale)
