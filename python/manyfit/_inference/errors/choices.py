"""The values of ``cov=``."""

from typing import Any, NamedTuple

from manyfit._base.options import check_integer, describe
from manyfit._inference.errors.known import Known
from manyfit._inference.errors.model import LeastSquaresErrors, Scores, WorkingErrors
from manyfit._inference.errors.sandwich import Sandwich, SandwichKind
from manyfit._native import core
from manyfit._problem.ar1 import AR1
from manyfit._problem.arrays import float_array
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array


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
        self._labelled = sigma.copy(data=values) if is_data_array(sigma) and not is_anonymous(sigma) else None

    def __repr__(self) -> str:
        return f"KnownSigma({self.sigma})"


class Covariance(NamedTuple):
    """What ``cov=`` asks for: a sandwich, a known sigma, or with neither, the working errors as they are."""

    sandwich: SandwichKind | None = None
    clusters: tuple[Any, ...] = ()  # the labels of each way, for the problem to read
    sigma: Any = None
    labelled_sigma: Any = None  # the same, if it came as a DataArray

    def errors(self, working: WorkingErrors, scores: Scores) -> LeastSquaresErrors:
        if self.sandwich is not None:
            return Sandwich.of(working, self.sandwich, scores)
        return working if self.sigma is None else Known.of(working, self.sigma)


_MOST_LAGS = 2**62  # more than any fit has rows, and within the core's integers
_NAMED = {"classical": Covariance()} | {
    name: Covariance(SandwichKind(name, core.Sandwich[name])) for name in ("HC0", "HC1", "HC2", "HC3")
}


def read_covariance(cov: Any) -> Covariance:
    if isinstance(cov, str) and cov in _NAMED:
        return _NAMED[cov]
    if isinstance(cov, Cluster):
        ways = (cov.labels,) if cov.labels2 is None else (cov.labels, cov.labels2)
        name = "clustered" if len(ways) == 1 else "clustered two ways"
        return Covariance(SandwichKind(name, core.Sandwich.cluster), ways)
    if isinstance(cov, HAC):
        lags = None if cov.lags is None else min(cov.lags, _MOST_LAGS)
        return Covariance(SandwichKind("Newey-West", core.Sandwich.newey_west, lags))
    if isinstance(cov, KnownSigma):
        return Covariance(sigma=cov.sigma, labelled_sigma=cov._labelled)
    if isinstance(cov, AR1):
        raise ValueError("AR1 changes the estimates too, so it is not a value of cov; use gls(X, y, AR1())")
    choices = ", ".join(map(repr, _NAMED))
    raise ValueError(f"cov must be one of {choices}, or a Cluster, HAC or KnownSigma; got {describe(cov)}")
