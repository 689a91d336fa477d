"""Adjustment for multiple tests."""

import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from manyfit._base.options import check_integer, describe
from manyfit._base.types import PerFit
from manyfit._inference.adjustment import adjusted, read_adjustment
from manyfit._problem.arrays import float_array
from manyfit._problem.cubes.kinds import is_data_array


def adjust_p(p: Any, method: str = "bh", *, n_tests: int | None = None, axis: Any = None, dim: Any = None) -> PerFit:
    """Adjust p-values for the number of tests, as R's ``p.adjust``.

    Parameters
    ----------
    p : array_like
        NaN is not counted, and stays.
    method : {"bh", "by", "holm", "bonferroni"}
        The false discovery rate of Benjamini and Hochberg, or of Benjamini and Yekutieli under any dependence; or a
        family-wise error rate. R's and statsmodels' spellings will do, in any case.
    n_tests : int, optional
        How many tests were made, where ``p`` holds only the smallest.
    axis : int or tuple of int, optional
        Each family of tests lies along these, and is adjusted by itself. By default all entries are one family.
    dim : str or sequence of str, optional
        The same by name, for a ``DataArray``.

    Returns
    -------
    ndarray shaped like ``p``, or for a ``DataArray`` one with the same coordinates

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.adjust_p([0.01, 0.04, 0.03], "holm").round(6).tolist()
    [0.03, 0.06, 0.06]
    """
    method = read_adjustment("method", method)
    values = float_array(p, "p")
    if (outside := values[(values < 0) | (values > 1)]).size:
        raise ValueError(f"p must lie between 0 and 1; got {outside[0]:g}")
    axes = _family_axes(p, values.ndim, axis, dim)
    last = range(values.ndim - len(axes), values.ndim)
    moved = np.moveaxis(values, axes, last)
    families = moved.reshape(math.prod(moved.shape[: last.start]), math.prod(moved.shape[last.start :]))
    if n_tests is not None:
        n_tests = check_integer("n_tests", n_tests, int(np.count_nonzero(~np.isnan(families), axis=-1).max(initial=0)))
    result = np.moveaxis(adjusted(families, method, n_tests).reshape(moved.shape), last, axes)
    return p.copy(data=result).drop_encoding() if is_data_array(p) else result[()]


def _family_axes(p: Any, ndim: int, axis: Any, dim: Any) -> tuple[int, ...]:
    if axis is not None and dim is not None:
        raise ValueError("axis and dim say the same; give one")
    if axis is None and dim is None:
        return tuple(range(ndim))
    given = dim if axis is None else axis
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if axis is None or any(isinstance(part, str) for part in parts):
        dims = p.dims if is_data_array(p) else ()
        if unknown := [part for part in parts if part not in dims]:
            raise ValueError(f"p has no dimension {describe(unknown[0])}; it has {dims or 'none with a name'}")
        parts = list(map(dims.index, parts))
    return tuple(normalize_axis_tuple([check_integer("axis", part) for part in parts], ndim, "axis"))
