"""Analysis of variance by term. Each sum of squares is what a term's columns add after some of the others."""

from manyfit._base.status import warn
from manyfit._base.types import Floats
from manyfit._inference.errors.model import ErrorModel, TermTest
from manyfit._inference.linear_tests import FTests
from manyfit._inference.tails import f_tail
from manyfit._problem.terms import Term
from manyfit._solve.estimate import EstimateByColumn, TermColumns


def anova(estimate: EstimateByColumn, errors: ErrorModel, terms: tuple[Term, ...], kind: int) -> tuple[Floats, FTests]:
    """Each term's sum of squares and its test, S + (terms,)."""
    tests = [TermTest(_columns_of(term, terms, kind), _is_marginal(term, terms, kind)) for term in terms]
    table = estimate.by_term([test.columns for test in tests], *errors.balanced())
    if kind == 3:
        _warn_of_coding(terms)
    f, df, df_den = table["f"], table["df"], errors.term_df(tests, table["df"])
    return table["ss"], FTests(f, df, df_den, f_tail(f, df, df_den, estimate.threads))


def _columns_of(term: Term, terms: tuple[Term, ...], kind: int) -> TermColumns:
    if kind == 1:
        before = list(range(1, term.columns.start + 1))
    else:
        others = (other for other in terms if other is not term and (kind == 3 or not term.factors < other.factors))
        before = [j + 1 for other in others for j in other.columns]
    return before, [j + 1 for j in term.columns]


def _is_marginal(term: Term, terms: tuple[Term, ...], kind: int) -> bool:
    """As lmerTest states its hypotheses, on which its degrees of freedom depend a little."""
    if kind == 1 or len(terms) == 1:
        return False
    return kind == 3 or not any(term.factors < other.factors for other in terms)


def _warn_of_coding(terms: tuple[Term, ...]) -> None:
    factors = {
        name for low in terms for high in terms if low.factors < high.factors for name in high.unbalanced - low.factors
    }
    if factors:
        warn(
            f"type 3 tests of terms inside an interaction depend on the coding of {', '.join(sorted(factors))}, and "
            "with these contrasts they are not main effects; use C(name, contr.sum), or type 2"
        )
