"""Coefficients with their uncertainty: side by side, in pairs and through time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import check_probability
from manyfit._problem.fit_index import WindowIndex
from manyfit._results.fit import Fit
from manyfit.plot._canvas import BAND, GUIDE, axes, literal, percent, whole_ticks
from manyfit.plot._reading import (
    along,
    find_term,
    find_terms,
    fit_name,
    name_of,
    require_members,
    require_one_least_squares,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FITS = 200


def coefficients(fit: Any, terms: Any = None, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Draw coefficients with their intervals: a line for each term of one fit, or for each fit of a batch.

    Parameters
    ----------
    fit : result with ``conf_int``
        One fit, or a batch of up to 200. A coefficient without an estimate keeps its line, which is empty.
    terms : str, int or a sequence of them, optional
        Names or indices in ``fit.names``; one, for a batch. By default all but the intercept.
    level : float
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ols([1, 2, 3, 4, 1, 2, 3], [2, 4, 5, 9, 3, 2, 2], by=list("aaaabbb"))
    >>> [label.get_text() for label in mf.plot.coefficients(fit).get_yticklabels()]
    ['a', 'b']
    """
    require_members(fit, ("conf_int",), "a result with conf_int")
    chosen, count = find_terms(fit, terms), int(np.prod(fit.shape))
    if not fit.shape:
        title, labels = "Coefficient", [fit.names[j] for j in chosen]
    elif len(chosen) != 1:
        raise ValueError(f"terms must be one name or index for a batch; got {len(chosen)} coefficients")
    elif not 0 < count <= _MOST_FITS:
        raise ValueError(f"coefficients draws 1 to {_MOST_FITS} fits, and got {count:,}; select some, or use volcano")
    else:
        title, labels = fit.names[chosen[0]], [fit_name(fit, place) for place in range(count)]
    coef, limits = fit.coef[..., chosen].ravel(), fit.conf_int(level)[..., chosen, :].reshape(-1, 2)

    ax = axes(ax)
    lines = np.arange(len(labels))
    (points,) = ax.plot(coef, lines, "o", markersize=5)
    ax.hlines(lines, limits[:, 0], limits[:, 1], color=points.get_color())
    ax.axvline(0, **GUIDE)
    ax.set_yticks(lines, [literal(label) for label in labels])
    ax.set(xlabel=f"{literal(title)}, with {percent(level)} interval", ylim=(len(labels) - 0.5, -0.5))
    return ax


def confidence_ellipse(fit: Fit, terms: Any = None, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Draw the joint confidence region of two coefficients, and the box of their separate intervals.

    Parameters
    ----------
    fit : Fit
        One fit, of shape ``()``.
    terms : pair of str or int, optional
        Names or indices in ``fit.names``. By default the two slopes, or the intercept and the only slope.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> ax = mf.plot.confidence_ellipse(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Intercept', 'x0')
    """
    require_one_least_squares(fit, "confidence_ellipse")
    pair = [0, 1] if terms is None and len(fit.names) == 2 else find_terms(fit, terms)
    names = [fit.names[j] for j in pair]
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(f"terms must be two different names or indices; got {len(set(pair))} coefficient(s)")
    outline = fit.confidence_region(pair, level).boundary()
    if not np.isfinite(outline).all():
        raise ValueError(f"terms must be estimable and have standard errors; {names[0]!r} and {names[1]!r} do not")
    (left, right), (bottom, top) = fit.conf_int(level)[pair]

    ax = axes(ax)
    (edge,) = ax.plot(*outline.T, label=f"{percent(level)} joint region")
    ax.fill(*outline.T, color=edge.get_color(), **BAND)
    ax.plot(*fit.coef[pair], "o", color=edge.get_color())
    box = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    ax.plot(*box, label=f"{percent(level)} intervals", **GUIDE)
    ax.legend(fontsize="small")
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    return ax


def rolling(fit: Fit, term: Any = None, *, x: Any = None, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Draw one coefficient along the windows of a series, with its pointwise band.

    Parameters
    ----------
    fit : Fit
        The windows of one series and one response, of shape ``(n,)``. For one of several, pass ``fit.group(key)``;
        the line then has the key as its label, for ``ax.legend()``.
    term : str or int, optional
        A name or an index in ``fit.names``. By default the only slope.
    x : array_like, optional
        Times for the horizontal axis, one for each window or for each row of the input. By default the row's position.
    level : float
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ols([1, 2, 3, 4, 5, 6], [2, 3, 5, 4, 8, 9], window=4)
    >>> mf.plot.rolling(fit).lines[0].get_ydata().round(2).tolist()
    [nan, nan, nan, 0.8, 1.4, 1.6]
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, as from ols; got a {type(fit).__name__}")
    level, problem = check_probability("level", level), fit._index.problem
    if not isinstance(fit._index, WindowIndex):
        raise ValueError("rolling needs a fit with window=; for other batches, use coefficients")
    j = find_term(fit, term)
    rows, responses = np.divmod(fit._index.fits, max(1, int(np.prod(problem.rows.batch))))
    if len(fit.shape) != 1 or not len(fit) or np.ptp(responses):
        raise ValueError(f"rolling draws the windows of one response, and fit has shape {fit.shape}; pass fit[:, j]")
    if np.ptp(fit._index.windows.group_of_row[rows]):
        raise ValueError("rolling draws one series, and fit has several groups; pass fit.group(key)")
    times = rows if x is None else along(x, rows, (problem.rows.shape[0], len(rows)), np.arange(len(rows)))
    key = ", ".join(str(label) for label in fit[0].keys.values())
    limits = fit.conf_int(level)[:, j]

    ax = axes(ax)
    (line,) = ax.plot(times, fit.coef[:, j], label=literal(key or fit.names[j]))
    ax.fill_between(times, limits[:, 0], limits[:, 1], color=line.get_color(), rasterized=len(rows) > 5_000, **BAND)
    ax.axhline(0, **GUIDE)
    if times.dtype.kind in "iuf" and (times % 1 == 0).all():
        whole_ticks(ax)
    ax.set_xlabel("Row" if x is None else literal(name_of(x, "")))
    ax.set_ylabel(f"{literal(fit.names[j])}, with {percent(level)} band")
    return ax
