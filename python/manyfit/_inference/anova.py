"""Analysis of variance by term. Each sum of squares comes from a triangle with that term's columns last."""

from collections.abc import Iterator

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Floats, Integers
from manyfit._inference.errors.model import Errors
from manyfit._inference.estimability import length
from manyfit._inference.tails import f_tail
from manyfit._inference.wald import subspace_wald
from manyfit._problem.fit_index import Selection
from manyfit._problem.terms import Term
from manyfit._results.hypothesis_records import BatchRecord
from manyfit._solve.solution import METHODS, Solution, unshift


class Anova(BatchRecord):
    terms: tuple[str, ...]
    df: Integers
    ss: Floats
    f: Floats
    p: Floats


@np.errstate(all="ignore")
def anova(selection: Selection, solution: Solution, errors: Errors, kind: int) -> Anova:
    if solution.constraints is not None:
        raise ValueError("anova needs an unconstrained fit; test the constrained one with f_test or compare")
    terms = selection.problem.terms
    if kind == 3:
        _warn_of_coding(terms)
    df = np.zeros((*solution.shape, len(terms)), np.int64)
    ss, wald = np.empty(df.shape), np.empty(df.shape)
    for t, (effects, basis) in enumerate(_term_effects(solution, terms, kind, robust=errors.meat is not None)):
        df[..., t] = np.count_nonzero(~np.isnan(effects), axis=-1)
        effects = np.nan_to_num(effects)
        norm = np.where(solution.solved, length(effects, -1), np.nan)
        ss[..., t] = norm**2
        if basis is None:
            wald[..., t] = (norm / errors.scale) ** 2
        else:
            wald[..., t] = subspace_wald(
                (basis @ effects[..., None])[..., 0], basis @ basis.mT, errors, solution.threads
            )
    f = wald / np.where(df > 0, df, np.nan)
    p = f_tail(f, df, errors.df[..., None], solution.threads)
    names = tuple(term.name for term in terms)
    return Anova(selection, ("term", names), terms=names, df=df, ss=ss, f=f, p=p)


def _term_effects(
    solution: Solution, terms: tuple[Term, ...], kind: int, *, robust: bool
) -> "Iterator[tuple[Floats, Floats | None]]":
    """For each term, y's coordinates on what it adds, S + (m,), with NaN for aliased columns; and if `robust`,
    those m directions in the fit's own whitened coordinates, S + (k, m).
    """
    first, parts, order = int(solution.model.intercept), None, None
    for term in terms:
        if kind == 1:
            wanted, begin = [j for other in terms for j in other.columns], term.columns.start
        else:
            before = (other for other in terms if other is not term and (kind == 3 or not term.factors < other.factors))
            wanted = [j for other in before for j in other.columns]
            begin = len(wanted)
            wanted += term.columns
        if parts is None or wanted != order:
            order, columns = wanted, [0, *(j + 1 for j in wanted)]
            model = solution.model._replace(
                method=METHODS["qr"], tolerance=[solution.model.tolerance[c] for c in columns]
            )
            names = ["effects", "root"] if robust else ["effects"]
            parts = solution.parts_of(model, names, [*columns, len(solution.model.tolerance)])
        own = slice(first + begin, first + begin + len(term.columns))
        yield parts["effects"][0][..., own], _basis(solution, parts["root"][0][..., own, :], wanted) if robust else None


def _basis(solution: Solution, directions: Floats, order: list[int]) -> Floats:
    first = int(solution.model.intercept)
    in_place = np.zeros((*directions.shape[:-1], solution.k))
    in_place[..., [0] * first + [first + j for j in order]] = directions
    if first and not solution.is_shifted:
        in_place = unshift(in_place, solution.shift)
    return np.asarray(solution.part("factor")[0] @ in_place.mT)


def _warn_of_coding(terms: tuple[Term, ...]) -> None:
    factors = {
        name for low in terms for high in terms if low.factors < high.factors for name in high.unbalanced - low.factors
    }
    if factors:
        warn(
            f"type 3 tests of terms inside an interaction depend on the coding of {', '.join(sorted(factors))}, and "
            "with these contrasts they are not main effects; use C(name, contr.sum), or type 2"
        )
