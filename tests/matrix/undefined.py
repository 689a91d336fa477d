"""The cells that have no number: those that are refused, and those that are NaN by definition.

Members are named by shell patterns over the keys of `MEMBERS`, and ``when`` is a function of the `Recipe`.
"""

from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import NamedTuple


class Refusal(NamedTuple):
    members: tuple[str, ...]
    when: Callable
    phrase: str
    error: type = ValueError


class Blank(NamedTuple):
    members: tuple[str, ...]
    when: Callable
    fields: tuple[str, ...] = ("*",)


ROW_DIAGNOSTICS = ("influence*", "hat_matrix*")
BY_GROUP = ("predict*, by group",)

# Where several apply, any of them will do.
REFUSALS = [
    Refusal(
        ("fitted", "resid*", "forecast", "to_xarray, by row", *ROW_DIAGNOSTICS),
        lambda r: not r.has_rows,
        "needs the rows",
    ),
    Refusal(("constrain*",), lambda r: r.robust and not r.has_rows, "needs the rows"),
    Refusal(ROW_DIAGNOSTICS, lambda r: r.gls, "gls"),
    Refusal((*ROW_DIAGNOSTICS, "residual_tests"), lambda r: r.windows, "does not apply to windows"),
    Refusal(("hat_matrix", "null_space"), lambda r: r.batch, "is for one fit"),
    Refusal(("forecast",), lambda r: not r.windows, "needs a fit with window="),
    Refusal(BY_GROUP, lambda r: r.windows, "does not apply to windows"),
    Refusal((*BY_GROUP, "group"), lambda r: not r.groups, "has no groups"),
    Refusal(("compare*",), lambda r: r.robust or r.decay, "classical"),
    Refusal(("compare*",), lambda r: r.ar1, "AR1"),
    Refusal(("anova*",), lambda r: r.constrained, "needs an unconstrained fit"),
    Refusal(("f_test, constrained",), lambda r: r.constrained, "must test something"),
    Refusal(("f_test, against constraints",), lambda r: r.constrained, "inconsistent"),
    Refusal(("confidence_region, of all",), lambda r: r.constrained, "constraints"),
    Refusal(("constrain, against a subset",), lambda r: r.subset, "inconsistent with the selection"),
    Refusal(("response",), lambda r: r.stack, "has one response, with no name"),
    Refusal(("response",), lambda r: r.stack and r.container == "dataset", "no responses have", KeyError),
]

# Any other field that is NaN in all the fits of a case is a hole in the table.
BLANKS = [
    Blank(("f", "f_p"), lambda r: r.constrained),
    Blank(("glance",), lambda r: r.constrained, ("f", "f_p")),
    Blank(("loglik", "aic", "bic"), lambda r: r.decay or (r.ar1 and r.constrained)),
    Blank(("glance", "save"), lambda r: r.decay or (r.ar1 and r.constrained), ("loglik", "aic", "bic")),
    Blank(("response",), lambda r: r.responses and r.gaps),
    Blank(("group",), lambda r: r.min_obs),
    Blank(("f_test, undetermined", "f_test, of a term"), lambda r: r.deficient, ("f", "p")),
    Blank(("f_test, unchosen", "f_test, against a subset"), lambda r: r.subset, ("f", "p")),
    Blank(("confidence_region, by name",), lambda r: r.subset),
    Blank(("confidence_region, of all",), lambda r: r.subset or r.deficient),
]


def matches(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def applying(rules, member, recipe):
    return [rule for rule in rules if rule.when(recipe) and matches(member, rule.members)]


def may_be_blank(member, field, recipe):
    return any(matches(field, blank.fields) for blank in applying(BLANKS, member, recipe))
