"""The tests of a whole batch in one picture."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from manyfit._base.options import check_choice, check_integer, check_probability
from manyfit._base.types import Floats
from manyfit._estimators.adjust_p import adjust_p
from manyfit._results.scan import Hits, Scan
from manyfit.plot._canvas import BAND, EXTREMES, GUIDE, axes, dots, largest, literal, name_points, percent
from manyfit.plot._reading import find_term, fit_name, require_members

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"bh": "Benjamini-Hochberg", "holm": "Holm", "bonferroni": "Bonferroni"}
_HEIGHT = r"$-\log_{10} p$"


class _Tests(NamedTuple):
    """Flat, with NaN for a fit that has no test."""

    coef: Floats
    height: Floats  # -log10(p), infinite for an exact fit
    total: int  # with those that a scan did not keep
    term: str
    name: Callable[[int], str]


def volcano(
    fit: Any,
    term: Any = None,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    annotate: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw ``-log10(p)`` against the coefficient, a point for each fit, and colour the discoveries.

    Points that others would hide are left out of a large batch; the 2,000 most extreme in each direction never are.
    A p-value of exactly 0 is a triangle above the rest.

    Parameters
    ----------
    fit : batch with ``coef`` and ``p``, or result of `manyfit.scan`
        Of any shape ``S``.
    term : str or int, optional
        A name or an index in ``fit.names``. By default the only slope; a scan takes none.
    alpha : float or None
        Discoveries have an adjusted p-value of at most this. None colours nothing.
    method : {"bh", "holm", "bonferroni"}
        As in `manyfit.adjust_p`, over all the tests that were made.
    annotate : int
        How many of the smallest p-values to name.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> import manyfit as mf
    >>> rng = np.random.default_rng(0)
    >>> mf.plot.volcano(mf.ols(rng.normal(size=20), rng.normal(size=(20, 1000)))).get_xlabel()
    'Coefficient of x0'
    """
    check_choice("method", method, tuple(_METHODS))
    check_integer("annotate", annotate, 0)
    tests = _read_tests(fit, term, "volcano")
    found = np.zeros(len(tests.coef), bool)
    if alpha is not None:
        # No larger p-value can be a discovery or change one, so those need no sorting.
        small = np.flatnonzero(tests.height >= -np.log10(check_probability("alpha", alpha)) - 1e-9)
        found[small] = adjust_p(10 ** -tests.height[small], method, n_tests=tests.total) <= alpha
    height, exact = _capped(tests.height)

    ax = axes(ax)
    dots(ax, tests.coef[~found & ~exact], height[~found & ~exact], color="C0" if alpha is None else "0.6")
    if alpha is not None:
        label = f"{found.sum():,} of {tests.total:,} at {percent(alpha)}, {_METHODS[method]}"
        dots(ax, tests.coef[found & ~exact], height[found & ~exact], color="C3", label=label)
        ax.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False, borderaxespad=0)
    if exact.any():
        dots(ax, tests.coef[exact], height[exact], color="C3", marker="^", markersize=6)
    name_points(ax, tests.coef, height, largest(tests.height, annotate), tests.name)
    ax.set(xlabel=f"Coefficient of {literal(tests.term)}", ylabel=_HEIGHT)
    return ax


def pvalue_qq(fit: Any, term: Any = None, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Draw the sorted ``-log10(p)`` of a batch against what true null hypotheses would give.

    The ``i``-th smallest of ``m`` p-values is set against ``i / (m + 1)``. The smallest 2,000 are all drawn, and
    enough of the rest to trace the curve. A p-value of exactly 0 is a triangle above the rest.

    Parameters
    ----------
    fit, term
        As in `volcano`. The hits of a scan are ranked among all its tests.
    level : float
        Of the pointwise band, which holds for independent tests.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> import manyfit as mf
    >>> rng = np.random.default_rng(0)
    >>> ax = mf.plot.pvalue_qq(mf.scan(rng.normal(size=(20, 999)), rng.normal(size=20)))
    >>> float(ax.lines[0].get_xdata().max().round(6))
    3.0
    """
    from scipy.special import betaincinv

    tail = (1 - check_probability("level", level)) / 2
    tests = _read_tests(fit, term, "pvalue_qq")
    descending = np.sort(tests.height[~np.isnan(tests.height)])[::-1]
    ranks = np.union1d(np.arange(1, min(len(descending), EXTREMES) + 1), _spread_ranks(len(descending), EXTREMES))
    expected = np.log10((tests.total + 1) / ranks)
    height, exact = _capped(descending[ranks - 1])

    ax = axes(ax)
    dots(ax, expected[~exact], height[~exact])
    if exact.any():
        dots(ax, expected[exact], height[exact], marker="^", markersize=6)
    ranks = _spread_ranks(tests.total, 200)
    expected = np.log10((tests.total + 1) / ranks)
    lower, upper = (-np.log10(betaincinv(ranks, tests.total + 1 - ranks, q)) for q in (1 - tail, tail))
    ax.fill_between(expected, lower, upper, color="0.5", label=f"{percent(level)} band under the null", **BAND)
    ax.plot(expected, expected, **GUIDE)
    ax.legend(fontsize="small", loc="upper left")
    ax.set(xlabel=f"Expected {_HEIGHT}", ylabel=f"Observed {_HEIGHT}")
    return ax


def _spread_ranks(count: int, most: int) -> Any:
    """Evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(1, count, most).round().astype(np.int64)) if count else np.zeros(0, np.int64)


def _capped(height: Floats) -> tuple[Floats, Any]:
    exact = np.isinf(height)
    if not exact.any():
        return height, exact
    return np.where(exact, 1.05 * height.max(where=np.isfinite(height), initial=1), height), exact


def _read_tests(fit: Any, term: Any, plot: str) -> _Tests:
    if isinstance(fit, Scan):
        if term is not None:
            raise ValueError("term does not apply to a scan, which tests only its candidates; leave it out")
        coef, height = fit.coef.ravel(), -fit.log10p.ravel()
        label, name = "the candidate", partial(fit_name, fit)
    else:
        require_members(fit, ("coef", "p"), "a batch with p-values, or the result of scan")
        if not fit.shape:
            raise ValueError(f"{plot} draws a batch, and this is one fit; use coefficients")
        j = find_term(fit, term)
        with np.errstate(divide="ignore"):
            log10p = fit.log10p[..., j] if hasattr(type(fit), "log10p") else np.log10(fit.p[..., j])
        coef, height = fit.coef[..., j].ravel(), -log10p.ravel()
        label, name = fit.names[j], partial(fit_name, fit)
    count = int(fit.n_tests if isinstance(fit, Hits) else np.count_nonzero(~np.isnan(height)))
    if count == 0:
        raise ValueError(f"{plot} needs p-values, and no fit has one for {label}; see fit.status")
    return _Tests(coef, height, count, label, name)
