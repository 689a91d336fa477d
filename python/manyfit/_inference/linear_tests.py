"""t and F tests of linear combinations."""

import numpy as np

from manyfit._base.types import Floats, PerFit
from manyfit._inference.errors.model import Errors
from manyfit._inference.estimability import estimable, length
from manyfit._inference.tails import f_tail, t_quantile, t_tail
from manyfit._inference.wald import standard_errors, standardiser, whitened
from manyfit._problem.fit_index import Selection
from manyfit._results.hypothesis_records import BatchRecord
from manyfit._solve.restrictions import Combinations, implied_by, independent
from manyfit._solve.solution import Restrictions, Solution


class Contrast(BatchRecord):
    estimate: PerFit
    se: PerFit
    t: PerFit
    p: PerFit
    lower: PerFit
    upper: PerFit
    estimable: PerFit


class FTest(BatchRecord):
    f: PerFit
    df_num: PerFit
    df_den: PerFit
    p: PerFit


def estimates_of(solution: Solution, matrix: Floats) -> Floats:
    """S + (q,); NaN where not estimable."""
    return np.where(
        estimable(solution, matrix), np.where(solution.aliased, 0, solution.estimates.coef) @ matrix.T, np.nan
    )


@np.errstate(all="ignore")
def contrast(selection: Selection, solution: Solution, errors: Errors, given: Combinations, level: float) -> Contrast:
    estimate = estimates_of(solution, given.matrix)
    known = ~np.isnan(estimate)
    fixed = False if solution.constraints is None else implied_by(solution.constraints, given.matrix)
    se = np.where(known, np.where(fixed, 0, standard_errors(whitened(solution, given.matrix), errors)), np.nan)
    t = np.where(fixed, np.nan, (estimate - given.value) / se)
    margin = se * t_quantile(level, errors.df)[..., None]
    fields = {"estimate": estimate, "se": se, "t": t, "p": t_tail(t, errors.df, solution.threads)}
    fields |= {"lower": estimate - margin, "upper": estimate + margin, "estimable": known}
    if given.is_single:
        return Contrast(selection, None, **{name: values[..., 0] for name, values in fields.items()})
    return Contrast(selection, ("contrast", given.labels or len(given.matrix)), **fields)


def testable(solution: Solution, given: Restrictions) -> Restrictions:
    restrictions = independent(given, "K", solution.constraints)
    if not len(restrictions.matrix):
        raise ValueError("K must test something: its rows are all zero, or follow from the fit's constraints")
    return restrictions


@np.errstate(all="ignore")
def f_test(selection: Selection, solution: Solution, errors: Errors, given: Combinations) -> FTest:
    matrix, value = testable(solution, given.restrictions)
    gap = estimates_of(solution, matrix) - value
    scaled = standardiser(whitened(solution, matrix), errors.meat, solution.threads) @ gap[..., None]
    f = (length(scaled[..., 0], -1) / errors.scale) ** 2 / len(matrix)
    p = f_tail(f, len(matrix), errors.df, solution.threads)
    return FTest(selection, None, f=f, df_num=np.full(solution.shape, len(matrix)), df_den=errors.df, p=p)
