"""t and F tests of linear combinations, and their joint confidence regions."""

from typing import NamedTuple

import numpy as np

from manyfit._base.types import Floats, Integers, positive_or_nan
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.tails import f_quantile, f_tail, t_quantile
from manyfit._inference.wald import standardiser, unit_errors, wald_norm
from manyfit._solve.estimate import Estimate
from manyfit._solve.restrictions import Independent, Restrictions


class TTests(NamedTuple):
    """What t statistics and their tails are made from. The tests are along the last axis, if there is one."""

    gap: Floats  # from the value under the hypothesis; NaN where there is nothing to test
    se: Floats
    df: Floats  # broadcasts against the others, and differs by test only if it has their shape


class FTests(NamedTuple):
    f: Floats
    df_num: Integers
    df_den: Floats
    p: Floats


def limits(estimates: Floats, se: Floats, df: Floats, level: float) -> tuple[Floats, Floats]:
    margin = se * t_quantile(level, df)
    return estimates - margin, estimates + margin


def coefficient_tests(estimate: Estimate, errors: ErrorModel) -> TTests:
    return TTests(estimate.fixed.without(estimate.coef), errors.se, errors.df())


@np.errstate(all="ignore")
def combination_tests(estimate: Estimate, errors: ErrorModel, given: Restrictions) -> tuple[Floats, TTests]:
    """The estimate of each row, S + (q,), and its test."""
    values, fixed = estimate.combine(given.matrix), estimate.fixed.holds(given.matrix)
    se = np.where(fixed, 0, unit_errors(estimate.whiten(given.matrix), errors.meat) * errors.scale[..., None])
    gap = np.where(fixed, np.nan, values - given.value)
    return values, TTests(gap, np.where(np.isnan(values), np.nan, se), errors.df(given.matrix))


def testable(estimate: Estimate, given: Restrictions) -> Independent:
    found = estimate.fixed.independent(given, "K")
    if not len(found.restrictions.matrix):
        raise ValueError("K must test something: its rows are all zero, or follow from the fit's constraints")
    return found


@np.errstate(all="ignore")
def f_test(estimate: Estimate, errors: ErrorModel, given: Restrictions) -> FTests:
    (matrix, value), needed, contradicted = testable(estimate, given)
    scale, meat = errors.balanced()
    norm = wald_norm(estimate.combine(matrix) - value, estimate.whiten(matrix), needed, meat, estimate.threads)
    df_num, df_den = np.full(estimate.shape, np.count_nonzero(needed, axis=-1)), errors.joint_df(matrix)
    f = np.where(contradicted, np.nan, (norm / scale) ** 2 / positive_or_nan(df_num))
    return FTests(f, df_num, df_den, f_tail(f, df_num, df_den, estimate.threads))


@np.errstate(all="ignore")
def confidence_region(estimate: Estimate, errors: ErrorModel, matrix: Floats, level: float) -> tuple[Floats, Floats]:
    """The centre, S + (q,), and H, S + (q, q), such that the region is ``|H (b - centre)| <= 1``."""
    q = len(matrix)
    free = estimate.fixed.homogeneous().independent(Restrictions(matrix, np.zeros(q)), "which")
    if q == 0 or len(free.restrictions.matrix) < q:
        raise ValueError(
            "which must give one or more combinations that depend neither on each other nor on constraints"
        )
    center = estimate.combine(matrix)
    radius = errors.scale * np.sqrt(q * f_quantile(1 - level, q, errors.joint_df(matrix)))
    radius = np.where((np.isnan(center) | ~free.needed).any(axis=-1), np.nan, radius)
    return center, standardiser(estimate.whiten(matrix), errors.meat, estimate.threads) / radius[..., None, None]
