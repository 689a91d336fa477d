"""t and F tests of linear combinations, and their joint confidence regions."""

from typing import NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Floats, Integers
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.tails import f_quantile, f_tail, t_quantile
from manyfit._native import core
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


@np.errstate(all="ignore")
def limits(estimates: Floats, se: Floats, df: Floats, level: float, threads: int) -> Floats:
    """The lower and the upper, along a new last axis."""
    both = core.empty((*np.shape(estimates), 2))
    lower, upper = both[..., 0], both[..., 1]
    margin = np.multiply(se, t_quantile(level, df, threads), out=upper)
    np.subtract(estimates, margin, out=lower)
    margin += estimates
    return both


@np.errstate(all="ignore")
def mean_square(norm: Floats, scale: Floats, df: Integers) -> Floats:
    """The F statistic, from the root of Wald's at unit scale. NaN with no degrees of freedom."""
    f = np.asarray(norm / scale)
    f *= f
    f /= df
    f[df <= 0] = np.nan
    return f


def coefficient_tests(estimate: Estimate, errors: ErrorModel) -> TTests:
    return TTests(estimate.fixed.without(estimate.coef), errors.se, errors.df())


@np.errstate(all="ignore")
def combination_tests(estimate: Estimate, errors: ErrorModel, given: Restrictions) -> tuple[Floats, TTests]:
    """The estimate of each row, S + (q,), and its test."""
    values, se = _combine(estimate, errors, given.matrix)
    gap = values - given.value if given.value.any() else values
    if (fixed := estimate.fixed.holds(given.matrix)).any():
        gap = np.where(fixed, np.nan, gap)
        se[fixed & ~np.isnan(values)] = 0
    return values, TTests(gap, se, errors.df(given.matrix))


def _combine(estimate: Estimate, errors: ErrorModel, matrix: Floats) -> tuple[Floats, Floats]:
    """The estimates of the rows and their standard errors; NaN where not estimable."""
    found = core.combinations(
        estimate.roots,
        matrix,
        estimable=estimate.estimable(matrix),
        coef=estimate.coef,
        scale=errors.scale,
        meat=errors.meat,
        threads=estimate.threads,
    )
    return found["values"], found["se"]


def standardiser(estimate: Estimate, matrix: Floats, meat: "Floats | None") -> Floats:
    """S + (q, q): W such that W'W is the inverse covariance, at unit scale, of the independent rows of a matrix."""
    require_doubles(3 * estimate.status.size * len(matrix) ** 2, "a matrix for each fit")
    return core.standardisers(estimate.roots, matrix, meat=meat, threads=estimate.threads)


def testable(estimate: Estimate, given: Restrictions) -> Independent:
    found = estimate.fixed.independent(given, "K")
    if not len(found.restrictions.matrix):
        raise ValueError("K must test something: its rows are all zero, or follow from the fit's constraints")
    return found


@np.errstate(all="ignore")
def f_test(estimate: Estimate, errors: ErrorModel, given: Restrictions) -> FTests:
    tested = testable(estimate, given)
    matrix, value = tested.restrictions
    scale, meat = errors.balanced()
    norm = core.wald_norms(
        estimate.roots,
        matrix,
        value,
        needed=tested.needed,
        estimable=estimate.estimable(matrix),
        coef=estimate.coef,
        meat=meat,
        threads=estimate.threads,
    )
    df_num, df_den = tested.needed_count(estimate.shape), errors.joint_df(given.matrix)
    f = mean_square(norm, scale, df_num)
    np.copyto(f, np.nan, where=tested.contradicted)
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
    center, _ = _combine(estimate, errors, matrix)
    radius = errors.scale * np.sqrt(q * f_quantile(1 - level, q, errors.joint_df(matrix)))
    radius = np.where(np.isnan(center).any(axis=-1) | (free.needed_count(estimate.shape) < q), np.nan, radius)
    return center, standardiser(estimate, matrix, errors.meat) / radius[..., None, None]
