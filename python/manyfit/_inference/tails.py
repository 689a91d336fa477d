"""Tail areas and quantiles. Degrees of freedom come one per fit, for statistics with any further axes."""

from typing import Any

import numpy as np

from manyfit._base.types import Array, Floats, Shape, positive_or_nan
from manyfit._native import core


def t_tail(t: Any, df: Any, threads: int, *, se: Any = None, log10: bool = False) -> Floats:
    """Two-sided; of ``t / se`` if that is given."""
    return core.tail_areas(t, divisor=se, df_den=df, log10=log10, threads=threads)


def f_tail(f: Any, df_num: Any, df_den: Any, threads: int) -> Floats:
    """Here the degrees of freedom broadcast against the statistic."""
    shape = np.shape(f)
    return core.tail_areas(f, df_num=_leading(df_num, shape), df_den=_leading(df_den, shape), threads=threads)


def _leading(df: Any, shape: Shape) -> Array:
    """Broadcast to the shape, less the last axes along which it only repeats."""
    spread = np.broadcast_to(df, shape)
    while spread.ndim and spread.size and spread.strides[-1] == 0:
        spread = spread[..., 0]
    return spread


def by_distinct(function: Any, df: Any) -> Floats:
    """function(df), NaN where df is not positive. Quantiles are slow, and a batch has few distinct df."""
    distinct, places = np.unique(df, return_inverse=True)
    values: Floats = function(positive_or_nan(distinct))[places].reshape(np.shape(df))
    return values


def t_quantile(level: float, df: Any, threads: int) -> Floats:
    """The half-width of a central interval."""
    return core.t_quantiles(df, level=level, threads=threads)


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
