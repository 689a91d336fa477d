"""Coefficients and scores along a range of penalties or sizes."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array, Floats
from manyfit._results.knots import Knots
from manyfit._results.penalized import ComponentFit, PenalizedFit
from manyfit._results.subsets import Subsets
from manyfit.plot._canvas import GUIDE, axes, largest, literal, whole_ticks
from manyfit.plot._reading import find_terms, require_one

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 10  # the colours in Matplotlib's cycle
_CRITERIA = {"cp": "Mallows' Cp", "adj_r2": "Adjusted R²"}


class _Steps(NamedTuple):
    values: Array  # ascending
    coef: Floats
    score: Floats
    chosen: float


def path(fit: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each slope against the penalty, or against the number of components, and mark the value chosen.

    Slopes are in the units of the input. The ten that reach the largest size are named, and the rest are grey.

    Parameters
    ----------
    fit : result of `manyfit.ridge`, `manyfit.lasso`, `manyfit.bridge`, `manyfit.pcr` or `manyfit.lars`
        One fit, of shape ``()``, that tried several values.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.plot.path(mf.ridge([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], [0.1, 1, 10])).get_xscale()
    'log'
    """
    if isinstance(fit, Knots):
        values, coef = fit.alphas, fit.coef
        columns = list(range(int(fit.names[:1] == ("Intercept",)), len(fit.names)))
    else:
        steps = _steps_of(fit, "path", "lars")
        values, coef, columns = steps.values, steps.coef, find_terms(fit, None)
    peak = np.nan_to_num(np.abs(coef[:, columns])).max(axis=0, initial=0)
    named = [columns[place] for place in np.sort(largest(peak, _MOST_NAMED))]

    ax = axes(ax)
    for j in named:
        ax.plot(values, coef[:, j], label=literal(fit.names[j]))
    if rest := sorted(set(columns) - set(named)):
        # One line with breaks, since there may be thousands.
        broken = np.vstack([coef[:, rest], np.full(len(rest), np.nan)])
        ax.plot(np.tile(np.append(values, np.nan), len(rest)), broken.T.ravel(), color="0.8", linewidth=0.8, zorder=1)
    if isinstance(fit, Knots):
        ax.set_xlabel("Penalty")  # a linear axis, on which the path is straight between knots
    else:
        _mark_steps(ax, fit, steps)
    if named:
        ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    ax.set_ylabel("Coefficient")
    return ax


def criterion(fit: Any, *, index: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the score that chose a model against its size or its penalty, and mark the choice.

    Parameters
    ----------
    fit : result of `manyfit.select`, `manyfit.ridge`, `manyfit.lasso`, `manyfit.bridge` or `manyfit.pcr`
    index : int or tuple of int, optional
        Which fit of a batch to draw.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"x": [1, 2, 3, 4, 5, 6], "z": [1, 0, 0, 1, 1, 0], "y": [2, 4, 7, 8, 10, 11]}
    >>> mf.plot.criterion(mf.select("y ~ x + z", data, criterion="bic")).get_ylabel()
    'BIC'
    """
    if isinstance(fit, Subsets):
        return _criterion_by_size(fit, _read_index(index, fit.score.shape[:-1]), ax)
    if isinstance(fit, PenalizedFit | ComponentFit):
        fit = fit[_read_index(index, fit.shape)]
    steps = _steps_of(fit, "criterion", "select")
    ax = axes(ax)
    ax.plot(steps.values, steps.score, marker="o" if len(steps.values) <= 30 else "", markersize=4)
    _mark_steps(ax, fit, steps)
    ax.set_ylabel("Score")
    return ax


def _read_index(index: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    parts = () if index is None else index if isinstance(index, tuple) else (index,)
    if len(parts) != len(shape) or not all(
        isinstance(part, int | np.integer) and -size <= part < size for part, size in zip(parts, shape, strict=True)
    ):
        raise ValueError(f"index must pick one fit from the batch shape {shape}; got {describe(index)}")
    return tuple(map(int, parts))


def _criterion_by_size(best: Subsets, index: tuple[int, ...], ax: "Axes | None") -> "Axes":
    score = best.score[index]
    sizes = np.flatnonzero(~np.isnan(score))
    if not len(sizes):
        raise ValueError("criterion needs a fit with scores, and this has none; see fit.status")
    ax = axes(ax)
    ax.plot(sizes, score[sizes], marker="o", markersize=4)
    ax.axvline(best.chosen[index][best._index.problem.intercept :].sum(), **GUIDE)
    whole_ticks(ax)
    ax.set(xlabel="Predictors", ylabel=_CRITERIA.get(best.criterion, best.criterion.upper()))
    return ax


def _steps_of(fit: Any, plot: str, other: str) -> _Steps:
    if not isinstance(fit, PenalizedFit | ComponentFit):
        raise TypeError(f"fit must come from ridge, lasso, bridge, pcr or {other}; got a {type(fit).__name__}")
    require_one(fit.shape, plot)
    tried: Any = fit.path
    if tried is None:
        raise ValueError(f"{plot} needs a fit that tried several values; give alpha or components as a sequence")
    values, chosen = (tried.alphas, fit.alpha) if isinstance(fit, PenalizedFit) else (tried.components, fit.components)
    if np.isnan(tried.coef).all():
        raise ValueError(f"{plot} needs a fit with estimates, and this has none; see fit.status")
    order = np.argsort(values)
    return _Steps(values[order], tried.coef[order], tried.score[order], chosen)


def _mark_steps(ax: "Axes", fit: Any, steps: _Steps) -> None:
    positive = steps.values[steps.values > 0]
    if isinstance(fit, ComponentFit):
        whole_ticks(ax)
    elif len(positive) == len(steps.values):
        ax.set_xscale("log")
    elif len(positive):  # a logarithmic axis has no place for a penalty of 0
        ax.set_xscale("symlog", linthresh=positive[0])
    ax.axvline(steps.chosen, **GUIDE)
    ax.set_xlabel("Components" if isinstance(fit, ComponentFit) else "Penalty")
