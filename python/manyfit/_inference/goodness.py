"""How well each model fits. Everything is made from ratios of norms, which cannot overflow."""

import numpy as np

from manyfit._base.types import Floats, positive_or_nan
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.tails import by_distinct
from manyfit._inference.wald import subspace_wald_norm
from manyfit._solve.solution import Solution


@np.errstate(over="ignore", under="ignore")
def square(norm: Floats) -> Floats:
    return np.asarray(norm * norm)


@np.errstate(all="ignore")
def adjusted_r2(solution: Solution, errors: ErrorModel) -> Floats:
    df = errors.working.joint_df()
    return np.asarray(1 - (1 - solution.r2()) * (df + solution.model_df) / positive_or_nan(df))


@np.errstate(all="ignore")
def f_statistic(solution: Solution, errors: ErrorModel) -> Floats:
    """Against the model of the mean alone, or of zero."""
    df = positive_or_nan(solution.overall_df)
    scale, meat = errors.balanced()
    if meat is None:
        return np.asarray((solution.detail("explained_norm") / scale) ** 2 / df)
    # The hypothesis is that the fitted values are constant, or zero: all effects but that of the ones are nil.
    effects = solution.detail("effects")
    projector = np.eye(solution.k) * ~np.isnan(effects)[..., None]
    if solution.is_shifted:
        projector[..., 0, 0] = 0
    else:
        means = np.insert(solution.triangles.means[..., :-1], 0, 1, axis=-1)[..., 1 - solution.model.intercept :]
        ones = solution.root @ means[..., None]
        projector -= np.where(solution.detail("centred")[..., None, None], ones * ones.mT / (ones.mT @ ones), 0)
    norm = subspace_wald_norm(np.nan_to_num(effects), projector, meat, solution.threads)
    return np.asarray((norm / scale) ** 2 / df)


def sigma_limits(errors: ErrorModel, level: float) -> Floats:
    from scipy.stats import chi2

    tail, df = (1 - level) / 2, errors.working.joint_df()
    ratios = [by_distinct(lambda df: df / chi2.isf(tail, df), df), by_distinct(lambda df: df / chi2.ppf(tail, df), df)]
    return np.asarray(errors.working.sigma[..., None] * np.sqrt(np.stack(ratios, axis=-1)))
