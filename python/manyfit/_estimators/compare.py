"""Tests between nested models."""

from itertools import pairwise

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Floats, Integers
from manyfit._inference.tails import f_tail
from manyfit._results.fit import Fit
from manyfit._results.hypothesis_records import BatchRecord
from manyfit._results.mixed import MixedFit
from manyfit._solve.solution import Solution

_OUT_OF_ORDER = "each model must be nested in the next; give them from the smallest to the largest"


class Comparison(BatchRecord):
    df: Integers
    ss: Floats
    f: Floats
    p: Floats
    lr: Floats
    lr_p: Floats


@np.errstate(all="ignore")
def compare(*fits: Fit | MixedFit) -> Comparison:
    """Test each of a sequence of nested models against the next.

    Parameters
    ----------
    *fits : Fit or MixedFit
        Two or more, from the smallest model to the largest, of one batch shape and on the same rows. Mixed
        models by REML must have the same fixed effects; one by ML may also follow a `Fit`.

    Returns
    -------
    record
        Each field is ``S + (steps,)``: the ``df`` and the sum of squares ``ss`` that the step gains; ``f`` and ``p``,
        with the variance of the largest model; the likelihood ratio ``lr`` and its chi-squared ``lr_p``.
        With a mixed model, ``ss``, ``f`` and ``p`` are NaN.

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"x": [1, 2, 3, 4, 5], "y": [2, 3, 5, 4, 8]}
    >>> mf.compare(mf.ols("y ~ 1", data), mf.ols("y ~ x", data)).p.round(4).tolist()
    [0.0414]
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit | MixedFit) for fit in fits):
        raise TypeError(f"compare takes two or more fits, from the smallest model to the largest; got {describe(fits)}")
    _require_one_likelihood(fits)
    for small, large in pairwise(fits):
        _require_nested(small, large)
    largest = fits[-1]
    if isinstance(largest, MixedFit):
        return _compare_mixed(fits)
    errors = largest._errors
    if errors.meat is not None:
        raise ValueError(
            f"compare assumes classical errors, and these are {errors.kind.name}; use f_test on the largest fit"
        )

    def steps(name: str) -> Floats:
        return np.diff(np.stack([getattr(fit, name) for fit in fits], axis=-1))

    norms = np.stack([fit._solution.estimates.residual_norm for fit in fits], axis=-1)
    gained = np.sqrt(np.maximum(-np.diff(norms), 0)) * np.sqrt(norms[..., 1:] + norms[..., :-1])
    df, threads = np.where(np.isnan(gained), 0, steps("rank")), largest._solution.threads
    tested = np.where(df > 0, df, np.nan)
    f, lr = (gained / errors.scale[..., None]) ** 2 / tested, np.maximum(2 * steps("loglik"), 0)
    p, lr_p = f_tail(f, df, errors.df[..., None], threads), f_tail(lr / tested, df, np.inf, threads)
    return Comparison(largest._selection, ("step", len(fits) - 1), df=df, ss=gained**2, f=f, p=p, lr=lr, lr_p=lr_p)


def _require_one_likelihood(fits: tuple[Fit | MixedFit, ...]) -> None:
    if len({isinstance(fit, MixedFit) and fit.reml for fit in fits}) > 1:
        raise ValueError("a likelihood by REML cannot be compared with one by ML; fit each mixed model with reml=False")
    for small, large in pairwise(fits):
        if isinstance(small, MixedFit) and small.reml and not _same_design(small._solution, large._solution):
            raise ValueError("REML likelihoods of different fixed effects cannot be compared; fit both with reml=False")


def _compare_mixed(fits: tuple[Fit | MixedFit, ...]) -> Comparison:
    counts = np.stack([fit._parameters if isinstance(fit, MixedFit) else fit.rank + 1 for fit in fits], axis=-1)
    lr = np.maximum(2 * np.diff(np.stack([fit.loglik for fit in fits], axis=-1)), 0)
    df, blank = np.where(np.isnan(lr), 0, np.diff(counts)), np.full(lr.shape, np.nan)
    if (df < 0).any():
        raise ValueError(_OUT_OF_ORDER)
    lr_p = f_tail(lr / np.where(df > 0, df, np.nan), df, np.inf, fits[-1]._solution.threads)
    return Comparison(fits[-1]._selection, ("step", len(fits) - 1), df=df, ss=blank, f=blank, p=blank, lr=lr, lr_p=lr_p)


def _same_design(a: Solution, b: Solution) -> bool:
    """The same span, as far as y can tell, and the same determinant, on which REML's likelihood depends."""
    if a.shape != b.shape or np.any(a.estimates.nobs != b.estimates.nobs):
        return True  # refused later, for that reason
    pivots = [np.abs(np.diagonal(part.part("factor")[0], axis1=-2, axis2=-1)) for part in (a, b)]
    volumes = [np.log(np.where(values > 0, values, 1)).sum(axis=-1) for values in pivots]
    same = np.isclose(a.estimates.residual_norm, b.estimates.residual_norm, 1e-9, 0) & (
        np.abs(volumes[0] - volumes[1]) < 1e-7
    )
    return bool(np.all((same & (a.estimates.rank == b.estimates.rank)) | ~(a.solved & b.solved)))


def _require_nested(small: Fit | MixedFit, large: Fit | MixedFit) -> None:
    if isinstance(small, MixedFit) and isinstance(large, Fit):
        raise ValueError(_OUT_OF_ORDER)
    if small.shape != large.shape:
        raise ValueError(f"the fits must have one batch shape; got {small.shape} and {large.shape}")
    a, b = small._solution, large._solution
    # The rows are known by their count, their weights, and the mean and spread of y.
    spreads = [np.hypot.reduce(part.estimates.response[..., 1:-2], axis=-1, initial=0.0) for part in (a, b)]
    size = spreads[0] + np.abs(a.means[..., -1]) * a.root_weight * 1e-6
    gaps = (
        np.abs(spreads[0] - spreads[1]) > 1e-8 * size,
        np.abs(a.means[..., -1] - b.means[..., -1]) * a.root_weight > 1e-8 * size,
        np.abs(a.root_weight - b.root_weight) > 1e-8 * a.root_weight,
        np.abs(a.log_weight - b.log_weight) > 1e-8 * (small.nobs + np.abs(a.log_weight)),
    )
    both = a.solved & b.solved
    if np.any(small.nobs != large.nobs) or np.any(both & np.logical_or.reduce(gaps)):
        raise ValueError(
            "the fits are on different rows, responses or weights; drop the rows that either model finds missing, "
            "and fit both again"
        )
    worse = b.estimates.residual_norm > a.estimates.residual_norm * (1 + 1e-8) + 1e-8 * size
    if np.any(both & ((small.rank > large.rank) | worse)):
        raise ValueError(_OUT_OF_ORDER)
