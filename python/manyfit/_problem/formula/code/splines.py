"""Polynomials and splines. They learn from the finite values, and other rows stay missing or infinite."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_integer
from manyfit._base.types import Floats
from manyfit._problem.formula.code.values import as_numbers

_CUBIC = 3


def _on_finite(name: str, x: Any, state: dict[str, Any], basis: Callable[[Floats], Any]) -> Any:
    values = as_numbers(x, f"{name}()")
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise ValueError(f"{name}() takes one column")
    finite = np.isfinite(values)
    if finite.all() and len(values):
        return basis(values)
    if not finite.any() and not state:
        raise ValueError(f"{name}() has no finite value to learn from")
    result = basis(values[finite] if finite.any() else np.array([state.get("lower_bound", 0.0)]))

    def spread(columns: Floats) -> Floats:
        whole = np.empty((len(values), *columns.shape[1:]))
        whole.T[...] = values
        whole[finite] = columns[: finite.sum()]
        return whole

    columns = getattr(result, "__wrapped__", result)
    columns = {key: spread(own) for key, own in columns.items()} if isinstance(columns, dict) else spread(columns)
    return FactorValues(columns, metadata=result.__formulaic_metadata__)


def _poly(x: Any, degree: Any = 1, raw: bool = False, _state: Any = None) -> Any:
    if np.ndim(degree) or np.ndim(raw):
        raise TypeError("poly() takes one column; for a surface, write poly(x, 2) * poly(z, 2)")
    degree = check_integer("degree", degree, 1)
    require_doubles(3 * degree * np.size(x), "the polynomial")
    if raw:
        return TRANSFORMS["poly"](as_numbers(x, "poly()"), degree, True)

    def basis(values: Floats) -> Any:
        if not _state and (distinct := len(np.unique(values))) <= degree:
            raise ValueError(f"degree must be under the number of distinct values, {distinct}; got {degree}")
        return TRANSFORMS["poly"](values, degree, _state=_state)

    return _on_finite("poly", x, _state, basis)


def _bs(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
    """Formulaic's, which also takes R's names for its arguments."""
    if "intercept" in kwargs:
        kwargs["include_intercept"] = kwargs.pop("intercept")
    if "Boundary_knots" in kwargs:
        kwargs["lower_bound"], kwargs["upper_bound"] = sorted(kwargs.pop("Boundary_knots"))
    if kwargs.get("knots") is not None:
        kwargs["knots"] = np.sort(np.ravel(kwargs["knots"])).tolist()

    def basis(values: Floats) -> Any:
        try:
            columns = TRANSFORMS["bs"](values, *args, _state=_state, **kwargs)
        except ValueError as error:
            if "extrapolation" not in str(error) or "extrapolation" in kwargs:
                raise
            raise ValueError(
                f"a value lies beyond its bounds, {_state['lower_bound']:g} to {_state['upper_bound']:g}; to go on "
                "beyond them, give bs() the argument extrapolation='extend'"
            ) from None
        if kwargs.get("extrapolation") == "na":  # which a step function would not show by itself
            for column in columns.values():
                column[(values < _state["lower_bound"]) | (values > _state["upper_bound"])] = np.nan
        return columns

    return _on_finite("bs", x, _state, basis)


def _cubic_spline(name: str) -> Any:
    def spline(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
        return _on_finite(name, x, _state, lambda values: TRANSFORMS[name](values, *args, _state=_state, **kwargs))

    return stateful_transform(spline)


def _ns(
    x: Any, df: Any = None, knots: Any = None, intercept: bool = False, Boundary_knots: Any = None, _state: Any = None
) -> Any:
    """R's natural cubic splines: the combinations of B-splines that are straight beyond the outer knots."""

    def basis(values: Floats) -> Any:
        if not _state:
            _state["knots"] = _natural_knots(values, df, knots, intercept, Boundary_knots)
        columns = _natural_spline(_state["knots"], intercept, values)
        names = tuple(str(j + 1) for j in range(columns.shape[1]))
        return FactorValues(columns, column_names=names, spans_intercept=bool(intercept), drop_field="1")

    return _on_finite("ns", x, _state, basis)


def _natural_knots(values: Floats, df: Any, knots: Any, intercept: bool, bounds: Any) -> Floats:
    """With the two outer ones."""
    low, high = (values.min(), values.max()) if bounds is None else sorted(bounds)
    if knots is not None:
        inner = np.sort(np.ravel(np.asarray(knots, np.float64)))
    elif df is None:
        inner = np.empty(0)
    else:
        count = check_integer("df", df, 1 + intercept) - 1 - intercept
        require_doubles(3 * count * (len(values) + count), "the spline")
        inner = np.quantile(values[(low <= values) & (values <= high)], np.linspace(0, 1, count + 2)[1:-1])
    if not low < high or not ((low < inner) & (inner < high)).all():
        raise ValueError(
            f"the knots of ns() must lie between its bounds, {low:g} and {high:g}; if the values have many ties, give "
            "a smaller df, or knots"
        )
    return np.concatenate([[low], inner, [high]])


def _natural_spline(knots: Floats, intercept: bool, values: Floats) -> Floats:
    from scipy.interpolate import BSpline

    padded = np.pad(knots, _CUBIC, mode="edge")
    splines = BSpline(padded, np.eye(len(padded) - _CUBIC - 1)[:, 0 if intercept else 1 :], _CUBIC)
    curvature = splines(knots[[0, -1]], 2)  # (2, splines), which must vanish
    straight = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
    inside = np.clip(values, knots[0], knots[-1])
    slopes = (splines(knots[[0, -1]], 1) @ straight)[(values > inside).astype(np.intp)]
    return np.asarray(splines(inside) @ straight + (values - inside)[:, None] * slopes)


poly, bs, ns = map(stateful_transform, (_poly, _bs, _ns))
cr, cc = _cubic_spline("cr"), _cubic_spline("cc")
