"""How well each model fits. Everything is made from ratios of norms, which cannot overflow."""

import numpy as np

from manyfit._base.types import Floats, Integers
from manyfit._inference.errors.model import Errors
from manyfit._inference.wald import subspace_wald
from manyfit._solve.solution import Solution


@np.errstate(over="ignore", under="ignore")
def square(norm: Floats) -> Floats:
    return np.asarray(norm * norm)


def model_df(solution: Solution) -> Integers:
    return np.asarray(solution.estimates.rank - solution.variation.centred, np.int64)


@np.errstate(all="ignore")
def r2(solution: Solution) -> Floats:
    variation = solution.variation
    if solution.constraints is not None:  # the fit may be worse than the mean
        return np.asarray(1 - (solution.estimates.residual_norm / variation.total_norm) ** 2)
    explained = np.where(model_df(solution) > 0, variation.explained_norm, 0.0)
    return np.asarray((explained / np.hypot(explained, solution.estimates.residual_norm)) ** 2)


@np.errstate(all="ignore")
def adjusted_r2(solution: Solution) -> Floats:
    df = solution.test_df
    total_df = df + model_df(solution)
    return np.asarray(1 - (1 - r2(solution)) * total_df / np.where(df > 0, df, np.nan))


@np.errstate(all="ignore")
def f_statistic(solution: Solution, errors: Errors) -> Floats:
    if solution.constraints is not None:
        return np.full(solution.shape, np.nan)
    df = np.where(model_df(solution) > 0, model_df(solution), np.nan)
    if errors.meat is None:
        return np.asarray((solution.variation.explained_norm / errors.scale) ** 2 / df)
    # The hypothesis is that the fitted values are constant, or zero: all effects but that of the ones are nil.
    effects = solution.part("effects")[0]
    projector = np.eye(solution.k) * ~np.isnan(effects)[..., None]
    if solution.is_shifted:
        projector[..., 0, 0] = 0
    else:
        means = np.insert(solution.means[..., :-1], 0, 1, axis=-1)[..., 1 - solution.model.intercept :]
        ones = solution.root @ means[..., None]
        projector -= np.where(solution.variation.centred[..., None, None], ones * ones.mT / (ones.mT @ ones), 0)
    return subspace_wald(np.nan_to_num(effects), projector, errors, solution.threads) / df


@np.errstate(all="ignore")
def log_likelihood(solution: Solution) -> Floats:
    if solution.decay is not None:
        return np.full(solution.shape, np.nan)
    estimates = solution.estimates
    log_variance = 2 * np.log(estimates.residual_norm) - np.log(estimates.nobs)
    return np.asarray(0.5 * (solution.log_weight - estimates.nobs * (np.log(2 * np.pi) + 1 + log_variance)))
