"""The values of ``cov=``."""

from typing import Any, NamedTuple

from manyfit._base.options import check_integer, describe
from manyfit._problem.arrays import float_array


class Cluster:
    """Standard errors that allow any correlation within clusters.

    The factor is ``G / (G - 1) * (nobs - 1) / (nobs - rank)`` for the ``G`` clusters of each fit, and tests have
    ``G - 1`` degrees of freedom. With two ways, each term has its own ``G``, and tests take the smaller.

    Parameters
    ----------
    labels, labels2 : labels of shape (n,), or with a formula the name of a column
        A row with a missing label is left out of the fit.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], cov=mf.Cluster(list("ppqqr"))).se.round(3).tolist()
    [0.716, 0.374]
    """

    def __init__(self, labels: Any, labels2: Any = None) -> None:
        if labels is None:
            raise TypeError("labels must be the cluster of each row, or the name of a column; got None")
        self.labels, self.labels2 = labels, labels2

    def __repr__(self) -> str:
        return f"Cluster({', '.join(describe(way) for way in (self.labels, self.labels2) if way is not None)})"


class HAC:
    """Newey-West standard errors: Bartlett weights over each fit's usable rows in order, with no correction.

    Parameters
    ----------
    lags : int, optional
        By default ``floor(4 * (nobs / 100) ** (2 / 9))`` for each fit.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], cov=mf.HAC(1)).se.round(3).tolist()
    [0.412, 0.19]
    """

    def __init__(self, lags: int | None = None) -> None:
        self.lags = None if lags is None else check_integer("lags", lags, 0)

    def __repr__(self) -> str:
        return f"HAC({self.lags})"


class KnownSigma:
    """The errors' standard deviation at weight 1 is known, so tests are normal and chi-squared.

    Parameters
    ----------
    sigma : float, or array_like that broadcasts to the batch shape

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.ols([-1, 1, -1, 1], [2, 3, 5, 4], cov=mf.KnownSigma(2)).se.tolist()
    [1.0, 1.0]
    """

    def __init__(self, sigma: Any) -> None:
        values = float_array(sigma, "sigma").copy()
        if not ((values > 0) & (values < float("inf"))).all():
            raise ValueError(f"sigma must be positive and finite; got {describe(sigma)}")
        self.sigma = values[()]

    def __repr__(self) -> str:
        return f"KnownSigma({self.sigma})"


class Covariance(NamedTuple):
    name: str
    sandwich: int | None = None  # the core's Sandwich::Kind
    clusters: tuple[Any, ...] = ()
    lags: int = -1  # for the default
    sigma: Any = None


CLASSICAL = Covariance("classical")
_NAMED = {"classical": CLASSICAL} | {f"HC{i}": Covariance(f"HC{i}", i) for i in range(4)}


def read_covariance(cov: Any) -> Covariance:
    if isinstance(cov, str) and cov in _NAMED:
        return _NAMED[cov]
    if isinstance(cov, Cluster):
        ways = (cov.labels,) if cov.labels2 is None else (cov.labels, cov.labels2)
        return Covariance("clustered" if len(ways) == 1 else "clustered two ways", 4, ways)
    if isinstance(cov, HAC):
        return Covariance("Newey-West", 5, lags=-1 if cov.lags is None else min(cov.lags, 2**62))
    if isinstance(cov, KnownSigma):
        return Covariance("known sigma", sigma=cov.sigma)
    choices = ", ".join(map(repr, _NAMED))
    raise ValueError(f"cov must be one of {choices}, or a Cluster, HAC or KnownSigma; got {describe(cov)}")
