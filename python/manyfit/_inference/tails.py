"""Tail areas and quantiles. Degrees of freedom come one per fit, for statistics with any further axes."""

from typing import Any

import numpy as np

from manyfit._base.types import Floats, positive_or_nan
from manyfit._native import core

_SECANT_STEP = 1e-6  # relative; far above SciPy's error in a quantile, and small enough that the tail is straight


def t_tail(t: Any, df: Any, threads: int, *, se: Any = None, log10: bool = False) -> Floats:
    """Two-sided; of ``t / se`` if that is given."""
    return core.tail_areas(t, divisor=se, df_den=df, log10=log10, threads=threads)


def f_tail(f: Any, df_num: Any, df_den: Any, threads: int) -> Floats:
    """Here the degrees of freedom broadcast against the statistic."""
    f, df_num, df_den = np.broadcast_arrays(f, df_num, df_den)
    return core.tail_areas(f, df_num=df_num, df_den=df_den, threads=threads)


def by_distinct(function: Any, df: Any) -> Floats:
    """function(df), NaN where df is not positive. Quantiles are slow, and a batch has few distinct df."""
    distinct, places = np.unique(df, return_inverse=True)
    values: Floats = function(positive_or_nan(distinct))[places].reshape(np.shape(df))
    return values


def t_quantile(level: float, df: Any) -> Floats:
    """The half-width of a central interval."""
    from scipy.special import stdtr, stdtrit

    @np.errstate(all="ignore")
    def polished(distinct: Floats) -> Floats:
        """By a secant step, since older SciPy inverts its own distribution to only nine digits."""
        lower = stdtrit(distinct, tail := (1 - level) / 2)
        reached = stdtr(distinct, lower)
        step = _SECANT_STEP * (tail - reached) / (stdtr(distinct, lower * (1 + _SECANT_STEP)) - reached)
        return np.asarray(-lower * (1 + np.where(np.abs(step) < _SECANT_STEP, step, 0)))

    return by_distinct(polished, df)


def f_quantile(upper_tail: float, df_num: Any, df_den: Any) -> Floats:
    from scipy import stats

    df_num, df_den = np.broadcast_arrays(df_num, df_den)
    pairs = df_num.astype(complex)  # one number for each pair, so that they can be sorted
    pairs.imag = df_den
    distinct, places = np.unique(pairs, return_inverse=True)
    top, bottom = distinct.real, distinct.imag
    with np.errstate(all="ignore"):
        values = np.where(np.isinf(bottom), stats.chi2.isf(upper_tail, top) / top, stats.f.isf(upper_tail, top, bottom))
    return np.asarray(values[places].reshape(pairs.shape))
