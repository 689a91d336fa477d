"""How well each model fits. Everything is made from ratios of norms, which cannot overflow."""

import numpy as np

from manyfit._solution import Solution
from manyfit._types import Floats, Integers


@np.errstate(over="ignore", under="ignore")
def square(norm: Floats) -> Floats:
    return np.asarray(norm * norm)


def model_df(solution: Solution) -> Integers:
    return np.asarray(solution.estimates.rank - solution.variation.centred, np.int64)


@np.errstate(all="ignore")
def r2(solution: Solution) -> Floats:
    variation = solution.variation
    explained = np.where(model_df(solution) > 0, variation.explained_norm, 0.0)
    return np.asarray((explained / np.hypot(explained, solution.estimates.residual_norm)) ** 2)


@np.errstate(all="ignore")
def adjusted_r2(solution: Solution) -> Floats:
    total_df = solution.estimates.nobs - solution.variation.centred
    return np.asarray(1 - (1 - r2(solution)) * total_df / np.where(solution.df > 0, solution.df, np.nan))


@np.errstate(all="ignore")
def f_statistic(solution: Solution) -> Floats:
    df = model_df(solution)
    return np.asarray((solution.variation.explained_norm / solution.sigma) ** 2 / np.where(df > 0, df, np.nan))


@np.errstate(all="ignore")
def log_likelihood(solution: Solution) -> Floats:
    estimates = solution.estimates
    log_variance = 2 * np.log(estimates.residual_norm) - np.log(estimates.nobs)
    return np.asarray(0.5 * (solution.log_weight - estimates.nobs * (np.log(2 * np.pi) + 1 + log_variance)))
