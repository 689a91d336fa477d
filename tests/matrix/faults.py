"""Cells that are known to be wrong. Each must fail, so a line has to go once its fault is mended."""

from collections.abc import Callable
from typing import NamedTuple


class Fault(NamedTuple):
    members: tuple[str, ...]  # shell patterns over the keys of `MEMBERS`
    when: Callable  # of the `Recipe`
    what: str


FAULTS = [
    Fault(
        ("contrast", "f_test, partly fixed", "f_test, unchosen"),
        lambda r: r.subset,
        "tests do not know that a subset fixes its unchosen coefficients",
    ),
    Fault(
        ("constrain, unchosen", "constrain, against a subset"),
        lambda r: r.subset,
        "a constraint on an unchosen coefficient gives NaN",
    ),
    Fault(
        ("t", "p", "log10p", "tidy", "summary", "save", "constrain", "constrain, undetermined"),
        lambda r: r.subset and r.constrained,
        "what a subset and constraints fix only together is tested, with an infinite t",
    ),
    Fault(
        ("constrain*", "compare"),
        lambda r: r.decay and r.pickled and r.cov == "classical",
        "constrain raises TypeError on an unpickled fit with decay",
    ),
    Fault(
        ("influence",),
        lambda r: r.method == "svd" and r.constrained,
        "dfbetas of a fixed coefficient is rounding error over 0, so infinite and not NaN",
    ),
]

# The same for the tests of results/test_degenerate_fits.py, by name.
FAULTY_TESTS = {
    "test_a_robust_variance_of_zero_gives_an_error_of_zero": "rounding makes it negative, and so NaN",
    "test_a_negative_two_way_variance_is_flagged": "there is no such flag",
    "test_anova_refuses_a_truncated_svd": "it describes the fit of the rank rule",
    "test_anova_is_nan_for_the_truncated_fits_of_a_batch": "it describes the fit of the rank rule",
    "test_a_fixed_coefficient_has_no_dfbetas": "it is rounding error over 0, so infinite",
    "test_compare_does_not_call_decayed_errors_classical": "the message contradicts itself",
}
