"""Rows with the line through them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import check_choice, check_integer, check_probability
from manyfit._base.status import silent
from manyfit._base.types import Floats
from manyfit._estimators.ols import ols
from manyfit._inference.prediction import Pairing, band
from manyfit._problem.columns import Response, array_columns
from manyfit._results.band import Band
from manyfit._results.fit import Fit
from manyfit.plot._canvas import BAND, axes, dots, largest, literal, name_points, percent
from manyfit.plot._reading import (
    along,
    design_of,
    find_term,
    name_of,
    require_one_least_squares,
    response_name,
    sample_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOUR_OF = {"prediction": "0.6", "simultaneous": "C2", "confidence": "C1"}  # the usually widest first
_GRID = 200
_MOST_KNOTS = 2_000


def fitted_line(
    fit: Fit,
    x: Any = None,
    *,
    bands: Any = ("confidence", "prediction"),
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the rows of a model in one variable, with its line or curve and its bands.

    Parameters
    ----------
    fit : Fit
        One fit, of shape ``()``.
    x : array_like of shape (n,), optional
        The variable that all the columns are made from, as for a polynomial or a spline. By default the only column.
    bands : str or sequence of str
        Any of the kinds of `Fit.predict_interval`. A prediction band is for a row of weight 1.
    level : float
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"dose": [1, 2, 3, 4, 5], "gain": [2, 3, 5, 4, 8]}
    >>> mf.plot.fitted_line(mf.ols("gain ~ dose", data)).get_xlabel()
    'dose'
    """
    require_one_least_squares(fit, "fitted_line")
    level = check_probability("level", level)
    listed = [bands] if isinstance(bands, str) or not np.iterable(bands) else bands
    kinds = {check_choice("bands", kind, tuple(_COLOUR_OF)) for kind in listed}
    sample = sample_of(fit, "fitted_line")
    design = design_of(fit, sample)
    if x is not None:
        lengths = fit._index.problem.rows.n, len(fit.resid)
        values = along(x, sample.numbers, lengths, sample.places)
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise ValueError("x must be a finite number on each row that the fit used")
        values, name = values.astype(np.float64), name_of(x, "x")
        grid, columns = _curve(fit, values, design)
    elif design.shape[1] == 1:
        values, name = design[:, 0], fit.names[-1]
        grid = np.linspace(values.min(), values.max(), _GRID)
        columns = grid[:, None]
    else:
        raise ValueError(
            f"fitted_line needs x, the one variable behind the fit's {design.shape[1]} columns; "
            "for one of several predictors, use added_variable"
        )

    ax = axes(ax)
    offset = fit._index.rows().offset  # which the line is without
    heights = fit.fitted[sample.places] + sample.resid - (0 if offset is None else offset[sample.places])
    dots(ax, values, heights, zorder=2)
    ax.plot(grid, _band_at(fit, columns, "confidence", level).mean, color="C1")
    for kind in filter(kinds.__contains__, _COLOUR_OF):
        limits, label = _band_at(fit, columns, kind, level), f"{percent(level)} {kind}"
        ax.fill_between(grid, limits.lower, limits.upper, color=_COLOUR_OF[kind], label=label, **BAND)
    if kinds:
        ax.legend(fontsize="small", loc="best" if len(values) < 5_000 else "upper left")
    ax.set(xlabel=literal(name), ylabel=literal(response_name(fit) + ("" if offset is None else " less its offset")))
    return ax


def _curve(fit: Fit, x: Floats, design: Floats) -> tuple[Floats, Floats]:
    """Ascending values of x, and the columns there: on a grid if the formula makes them from x, else at the rows."""
    knots, first, knot_of_row = np.unique(x, return_index=True, return_inverse=True)
    if not np.allclose(design, design[first][knot_of_row], rtol=1e-6, atol=1e-9 * np.abs(design).max(initial=0)):
        raise ValueError("x must determine all the columns, but rows with the same x differ; use added_variable")
    if len(knots) < _GRID:
        grid = np.linspace(knots[0], knots[-1], _GRID)
        made = _formula_columns(fit, np.concatenate([knots, grid]))
        if made is not None and np.allclose(made[: len(knots)], design[first]):
            return grid, made[len(knots) :]
    kept = np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(np.int64)
    return knots[kept], design[first[kept]]


def _formula_columns(fit: Fit, x: Floats) -> "Floats | None":
    from manyfit._problem.new_rows import read_new_rows

    problem = fit._index.problem
    if problem.design is None or len(problem.design.variables) != 1:
        return None
    try:
        with np.errstate(all="ignore"), silent():
            columns = read_new_rows(fit._index, {problem.design.variables[0]: x}, None)[0]
    except (ValueError, TypeError):  # a factor has nothing between its levels
        return None
    return np.column_stack([np.asarray(block) for block in columns.blocks])


def _band_at(fit: Fit, columns: Floats, kind: str, level: float) -> Band:
    pairing = Pairing(fit._index, array_columns(columns, "x"), None, fit._threads)
    fields = band(pairing, fit._estimate, fit._errors, kind, level, Response(np.array(1.0), None, None))
    return Band(fit._index, **fields, _pairing=pairing)


def added_variable(fit: Fit, term: Any = None, *, annotate: int = 3, ax: "Axes | None" = None) -> "Axes":
    """Draw the response against one column, both less what the other columns explain.

    The slope of the line is that column's coefficient, and the gaps from it are the fit's residuals.

    Parameters
    ----------
    fit : Fit
        One fit, of shape ``()``, by `manyfit.ols` and with no constraints.
    term : str or int, optional
        A name or an index in ``fit.names``. By default the only slope.
    annotate : int
        How many of the rows that pull most on the slope to mark with their position in the input.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"a": [1, 2, 3, 4, 5], "b": [1, 0, 0, 1, 1], "y": [2, 3, 5, 4, 8]}
    >>> mf.plot.added_variable(mf.ols("y ~ a + b", data), "a").get_xlabel()
    'a | others'
    """
    require_one_least_squares(fit, "added_variable")
    j, problem, fixed = find_term(fit, term), fit._index.problem, fit._estimate.fixed
    check_integer("annotate", annotate, 0)
    fixed.require_unconstrained("added_variable")
    fit._rows.require_independent("added_variable")
    sample = sample_of(fit, "added_variable")
    others = ~fit.aliased if fixed.unchosen is None else ~fit.aliased & ~fixed.unchosen
    if not (others[j] and fit.estimable[j]):
        raise ValueError(f"term must be estimable, and the fit does not determine {fit.names[j]!r}")
    others[j] = False
    design = design_of(fit, sample)
    if problem.intercept:
        design = np.column_stack([np.ones(len(design)), design])
    x = design[:, j]
    if others.any():
        with silent():
            x = ols(design[:, others], x, weights=sample.weights, intercept=False).resid
    y = fit.coef[j] * x + sample.resid

    ax = axes(ax)
    dots(ax, x, y)
    ends = np.array([x.min(), x.max()])
    ax.plot(ends, fit.coef[j] * ends, color="C1")
    pull = np.abs(sample.weights * x * sample.resid)
    name_points(ax, x, y, largest(pull, annotate), sample.numbers.__getitem__)
    ax.set(xlabel=f"{literal(fit.names[j])} | others", ylabel=f"{literal(response_name(fit))} | others")
    return ax
