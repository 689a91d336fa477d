"""How well each model fits. Everything is made from ratios of norms, which cannot overflow."""

import numpy as np

from manyfit._base.types import Floats, positive_or_nan
from manyfit._inference.errors.model import ErrorModel, LeastSquaresErrors
from manyfit._inference.linear_tests import mean_square
from manyfit._inference.tails import by_distinct
from manyfit._native import core
from manyfit._solve.solution import Solution


@np.errstate(over="ignore", under="ignore")
def square(norm: Floats) -> Floats:
    return np.asarray(norm * norm)


@np.errstate(all="ignore")
def adjusted_r2(solution: Solution, errors: LeastSquaresErrors) -> Floats:
    df = errors.working.error_df()
    share = np.asarray(1 - solution.r2())
    share *= df + solution.model_df
    share /= positive_or_nan(df)
    return np.subtract(1, share, out=share)


@np.errstate(all="ignore")
def f_statistic(solution: Solution, errors: ErrorModel) -> Floats:
    """Against the model of the mean alone, or of zero."""
    scale, meat = errors.balanced()
    if meat is None:
        norm = solution.detail("explained_norm")
    else:
        norm = core.overall_wald_norms(solution.roots, meat=meat, threads=solution.threads)
    return mean_square(norm, scale, solution.overall_df)


def sigma_limits(errors: LeastSquaresErrors, level: float) -> Floats:
    from scipy.stats import chi2

    tail, df = (1 - level) / 2, errors.working.sigma_df()
    ratios = [by_distinct(lambda df: df / chi2.isf(tail, df), df), by_distinct(lambda df: df / chi2.ppf(tail, df), df)]
    return np.asarray(errors.working.sigma[..., None] * np.sqrt(np.stack(ratios, axis=-1)))
