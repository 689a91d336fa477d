"""Analysis of variance by term. Each sum of squares is what a term's columns add after some of the others."""

from collections.abc import Iterator

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Floats, length, positive_or_nan
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.linear_tests import FTests
from manyfit._inference.tails import f_tail
from manyfit._inference.wald import wald_norm
from manyfit._problem.terms import Term
from manyfit._solve.estimate import Effects, EstimateByColumn


@np.errstate(all="ignore")
def anova(estimate: EstimateByColumn, errors: ErrorModel, terms: tuple[Term, ...], kind: int) -> tuple[Floats, FTests]:
    """Each term's sum of squares and its test, S + (terms,)."""
    decomposable = estimate.decomposable()
    if kind == 3:
        _warn_of_coding(terms)
    df = np.zeros((*estimate.shape, len(terms)), np.int64)
    ss, wald = np.empty(df.shape), np.empty(df.shape)
    adds_up = decomposable & ~np.isnan(estimate.residual_norm)
    scale, meat = errors.balanced()
    for t, (effects, whitened) in enumerate(_term_effects(estimate, terms, kind, whitened=meat is not None)):
        tested = ~np.isnan(effects) & decomposable[..., None]
        df[..., t] = np.count_nonzero(tested, axis=-1)
        norm = length(np.where(tested, effects, 0), -1)
        ss[..., t] = np.where(adds_up, norm**2, np.nan)
        if whitened is not None:
            norm = wald_norm(effects, whitened, tested, meat, estimate.threads)
        wald[..., t] = (norm / scale) ** 2
    f, df_den = wald / positive_or_nan(df), errors.joint_df()[..., None]
    return ss, FTests(f, df, df_den, f_tail(f, df, df_den, estimate.threads))


def _term_effects(
    estimate: EstimateByColumn, terms: tuple[Term, ...], kind: int, *, whitened: bool
) -> Iterator[Effects]:
    if kind == 1:
        columns = [j for term in terms for j in term.columns]
        values, combinations = estimate.effects_of(columns, len(columns), whitened=whitened)
        for term in terms:
            own = slice(term.columns.start, term.columns.stop)
            yield Effects(values[..., own], None if combinations is None else combinations[..., own])
        return
    for term in terms:
        before = (other for other in terms if other is not term and (kind == 3 or not term.factors < other.factors))
        columns = [j for other in (*before, term) for j in other.columns]
        yield estimate.effects_of(columns, len(term.columns), whitened=whitened)


def _warn_of_coding(terms: tuple[Term, ...]) -> None:
    factors = {
        name for low in terms for high in terms if low.factors < high.factors for name in high.unbalanced - low.factors
    }
    if factors:
        warn(
            f"type 3 tests of terms inside an interaction depend on the coding of {', '.join(sorted(factors))}, and "
            "with these contrasts they are not main effects; use C(name, contr.sum), or type 2"
        )
