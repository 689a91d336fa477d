"""The four residual panels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import check_integer
from manyfit._base.types import Floats
from manyfit._results.fit import Fit
from manyfit._results.gee import GeeFit
from manyfit._results.mixed import MixedFit
from manyfit.plot._canvas import GUIDE, axes, dots, figure_for_panels, largest, literal, name_points
from manyfit.plot._reading import (
    Sample,
    require_members,
    require_one,
    require_one_least_squares,
    response_name,
    sample_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_COOKS_CONTOURS = (0.5, 1.0)
_STANDARDISED = "Standardised residual"


def diagnostics(fit: Any, *, annotate: int = 3, figure: "FigureBase | None" = None) -> "FigureBase":
    """Draw `residuals`, `normal_qq`, `scale_location` and `leverage` as four panels.

    Parameters
    ----------
    fit : Fit, MixedFit or GeeFit
        One fit, of shape ``()``, that still has its rows. The last two have no panel of leverages.
    annotate : int
        How many of the most extreme points to mark with their position in the input.
    figure : Figure or SubFigure, optional
        By default a new one.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import manyfit as mf
    >>> len(mf.plot.diagnostics(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])).axes)
    4
    """
    _scaled(fit, "diagnostics", annotate)  # fails before there is a figure to leave behind
    figure = figure_for_panels(figure)
    panels: list[Any] = [residuals, normal_qq, scale_location, *[leverage] * isinstance(fit, Fit)]
    for place, draw in enumerate(panels, 1):
        draw(fit, annotate=annotate, ax=figure.add_subplot(2, 2, place))
    return figure


def residuals(fit: Any, *, annotate: int = 3, ax: "Axes | None" = None) -> "Axes":
    """Draw residuals, times the roots of their weights, against fitted values. A curve in them is one the model lacks.

    Parameters
    ----------
    fit : result with ``fitted`` and ``resid``
        One fit, of shape ``()``, by least squares or another estimator.
    annotate : int
        How many of the largest residuals to mark with their position in the input.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.plot.residuals(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])).get_xlabel()
    'Fitted y'
    """
    require_members(fit, ("fitted", "resid"), "a result with fitted and resid")
    require_one(fit.shape, "residuals")
    check_integer("annotate", annotate, 0)
    sample = sample_of(fit, "residuals")
    fitted, scaled = fit.fitted[sample.places], sample.resid * np.sqrt(sample.weights)
    ax = axes(ax)
    _draw_rows(ax, fitted, scaled, sample, np.abs(scaled), annotate)
    _draw_trend(ax, fitted, scaled)
    ax.axhline(0, **GUIDE)
    ax.set(xlabel=_fitted_label(fit), ylabel="Residual" if (sample.weights == 1).all() else "Weighted residual")
    return ax


def normal_qq(fit: Any, *, annotate: int = 3, ax: "Axes | None" = None) -> "Axes":
    """Draw standardised residuals against normal quantiles, with a line through the quartiles.

    Parameters
    ----------
    fit : Fit, MixedFit or GeeFit
        One fit, of shape ``()``. The last two have no leverages, so their weighted residuals are divided by ``sigma``.
    annotate, ax
        As in `residuals`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.plot.normal_qq(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])).get_xlabel()
    'Normal quantile'
    """
    from scipy.special import ndtri

    sample, values = _scaled(fit, "normal_qq", annotate)
    n = len(values)
    offset = 3 / 8 if n <= 10 else 1 / 2  # R's plotting positions
    expected = np.empty(n)
    expected[np.argsort(values)] = ndtri((np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset))
    ax = axes(ax)
    _draw_rows(ax, expected, values, sample, np.abs(values), annotate)
    low, high = np.quantile(values, [0.25, 0.75])
    ends = np.array([expected.min(), expected.max()])
    ax.plot(ends, (low + high) / 2 + ends * (high - low) / (2 * ndtri(0.75)), **GUIDE)
    ax.set(xlabel="Normal quantile", ylabel=_STANDARDISED)
    return ax


def scale_location(fit: Any, *, annotate: int = 3, ax: "Axes | None" = None) -> "Axes":
    """Draw the roots of absolute standardised residuals against fitted values. A slope means unequal variances.

    Parameters
    ----------
    fit
        As in `normal_qq`.
    annotate, ax
        As in `residuals`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.plot.scale_location(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])).get_xlabel()
    'Fitted y'
    """
    sample, values = _scaled(fit, "scale_location", annotate)
    fitted, spread = fit.fitted[sample.places], np.sqrt(np.abs(values))
    ax = axes(ax)
    _draw_rows(ax, fitted, spread, sample, spread, annotate)
    _draw_trend(ax, fitted, spread)
    ax.set(xlabel=_fitted_label(fit), ylabel="√|standardised residual|", ylim=(0, None))
    return ax


def leverage(fit: Fit, *, annotate: int = 3, ax: "Axes | None" = None) -> "Axes":
    """Draw standardised residuals against leverage, with the contours where Cook's distance is 0.5 and 1.

    Parameters
    ----------
    fit : Fit
        One fit, of shape ``()``. A row of leverage 1 has no standardised residual, and is left out.
    annotate : int
        How many rows of the largest Cook's distance to mark with their position in the input.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.plot.leverage(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])).get_xlabel()
    'Leverage'
    """
    sample, values, influence = _standardized(fit, "leverage", annotate)
    hat = influence.leverage[sample.places]
    ax = axes(ax)
    _draw_rows(ax, hat, values, sample, influence.cooks[sample.places], annotate)
    ax.axhline(0, **GUIDE)
    right, (bottom, top) = min(1.08 * hat.max(), 1) or 1, ax.get_ylim()
    grid = np.linspace(0, right, 201)[1:]
    for distance, dashes in zip(_COOKS_CONTOURS, (":", "--"), strict=True):
        height = np.sqrt(distance * fit.rank * (1 - grid) / grid)
        if height[-1] < max(top, -bottom):
            style: dict[str, Any] = {"color": "C3", "linewidth": 1, "linestyle": dashes}
            ax.plot(grid, height, label=f"Cook's distance {distance:g}", **style)
            ax.plot(grid, -height, **style)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best" if len(hat) < 5_000 else "lower right")
    ax.set(xlabel="Leverage", ylabel=_STANDARDISED, xlim=(0, right), ylim=(bottom, top))
    return ax


def _scaled(fit: Any, plot: str, annotate: int) -> tuple[Sample, Floats]:
    """Standardised residuals, or for clustered rows Pearson's."""
    if not isinstance(fit, MixedFit | GeeFit):
        return _standardized(fit, plot, annotate)[:2]
    require_one(fit.shape, plot)
    check_integer("annotate", annotate, 0)
    sample = sample_of(fit, plot)
    if not fit.sigma > 0:
        raise _exact_fit(plot)
    return sample, sample.resid * np.sqrt(sample.weights) / fit.sigma


def _exact_fit(plot: str) -> ValueError:
    return ValueError(f"{plot} needs residuals that vary, and this fit passes through all its rows")


def _standardized(fit: Fit, plot: str, annotate: int) -> tuple[Sample, Floats, Any]:
    """The rows that have a standardised residual, those residuals, and all the measures of influence."""
    require_one_least_squares(fit, plot)
    check_integer("annotate", annotate, 0)
    sample, influence = sample_of(fit, plot), fit.influence()
    values = influence.standardized[sample.places]
    defined = np.isfinite(values)
    if not defined.any():
        raise _exact_fit(plot)
    return Sample._make(part[defined] for part in sample), values[defined], influence


def _fitted_label(fit: Any) -> str:
    return f"Fitted {literal(response_name(fit))}"


def _draw_rows(ax: "Axes", x: Floats, y: Floats, sample: Sample, extremity: Floats, annotate: int) -> None:
    dots(ax, x, y)
    name_points(ax, x, y, largest(extremity, annotate), sample.numbers.__getitem__)


def _draw_trend(ax: "Axes", x: Floats, y: Floats) -> None:
    """Means of runs of equal length along x, which cost one sort however many rows there are."""
    runs = min(round(len(x) ** (1 / 3)) + 1, len(x) // 5, 30)
    if runs > 1:
        edges = np.unique(np.quantile(x, np.arange(1, runs) / runs))
        run = np.searchsorted(edges, x)  # equal values of x stay together
        count = np.bincount(run)
        means = [np.bincount(run, values)[count > 0] / count[count > 0] for values in (x, y)]
        ax.plot(*means, color="C1", linewidth=1.5)
