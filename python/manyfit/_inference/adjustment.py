"""Adjustment of p-values for the number of tests."""

from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Floats

# Beside our own names, those of R's p.adjust and statsmodels' multipletests.
_SPELLINGS = {
    **dict.fromkeys(("fdr", "fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"), "bh"),
    **dict.fromkeys(("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"), "by"),
    **dict.fromkeys(("b", "bonf"), "bonferroni"),
    "h": "holm",
}
_METHODS = ("bh", "by", "holm", "bonferroni")


def read_adjustment(argument: str, value: Any) -> str:
    word = value.lower() if isinstance(value, str) else ""
    if (method := _SPELLINGS.get(word, word)) not in _METHODS:
        raise ValueError(f"{argument} must be one of {', '.join(map(repr, _METHODS))}; got {describe(value)}")
    return method


@np.errstate(invalid="ignore")
def adjusted(p: Floats, method: str, n_tests: int | None = None) -> Floats:
    """Each row of (families, tests) by itself. NaN is not counted, and stays."""
    counted = (
        np.count_nonzero(~np.isnan(p), axis=-1, keepdims=True) if n_tests is None else np.array([[n_tests]], float)
    )
    if method == "bonferroni":
        return np.minimum(p * counted, 1)
    order, ranks = np.argsort(p, axis=-1), np.arange(1, p.shape[-1] + 1)  # NaN sorts last
    ascending = np.take_along_axis(p, order, axis=-1)
    if method == "holm":
        ascending = np.maximum.accumulate(ascending * (counted - ranks + 1), axis=-1)
    else:
        ascending *= counted / ranks
        if method == "by":
            from scipy.special import digamma

            ascending *= digamma(counted + 1) + np.euler_gamma  # 1 + 1/2 + ... + 1/n
        ascending = np.fmin.accumulate(ascending[..., ::-1], axis=-1)[..., ::-1]
    result = np.empty(p.shape)
    np.put_along_axis(result, order, np.minimum(ascending, 1), axis=-1)
    return result
