"""The functions that every formula knows: Formulaic's, with a few replaced or added."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from manyfit._problem import bases
from manyfit._problem.arrays import float_array


class AsFactor(NamedTuple):
    """What C() returns. Formulaic's own would code an unseen or missing level as zeros."""

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


def days(times: Any) -> Any:
    """Dates as days since 1970-01-01 UTC, and durations as days."""
    series = pd.Series(times)
    if series.dtype.kind == "O":
        series = pd.to_datetime(series)
    if series.dtype.kind not in "Mm":
        raise TypeError(f"days() takes dates or durations; got {series.dtype}")
    if series.dtype.kind == "M":
        series = series - pd.Timestamp(0, unit="s", tz=None if series.dt.tz is None else "UTC")
    return series / pd.Timedelta(days=1)


def _scale(data: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None) -> Any:
    """Formulaic's makes every row NaN if one is."""
    values = float_array(data, "its argument")
    if not _state:
        _state["center"] = np.nanmean(values, axis=0) if center is True else np.asarray(center, np.float64)
        squares = np.nansum((values - _state["center"]) ** 2, axis=0)
        spread = np.sqrt(squares / (np.count_nonzero(~np.isnan(values), axis=0) - ddof))
        _state["scale"] = spread if scale is True else np.asarray(1 if scale is False else scale, np.float64)
    return (values - _state["center"]) / _state["scale"]


def _center(data: Any, _state: Any = None) -> Any:
    return _scale(data, scale=False, _state=_state)


def _standardize(x: Any, center: Any = True, rescale: Any = True, ddof: float = 0, _state: Any = None) -> Any:
    return _scale(x, center, rescale, ddof, _state)


def _as_number(value: Any) -> Any:
    """For operands of + and -: NumPy adds booleans as a logical or."""
    return value * 1.0 if getattr(getattr(value, "dtype", None), "kind", None) == "b" else value


def _exp10(x: Any) -> Any:
    return np.power(10.0, x)  # Formulaic's has the operands swapped


AS_NUMBER = "__number__"
BUILT_IN: dict[str, Any] = {
    **{name: value for name, value in TRANSFORMS.items() if name != "hashed"},
    **{basis.__name__: basis for basis in (bases.bspline, bases.fourier, bases.haar, bases.polynomial)},
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "expm1", "sin", "cos", "tan", "pi")},
    **{function.__name__[1:]: stateful_transform(function) for function in (_scale, _center, _standardize)},
    "C": AsFactor,
    "days": days,
    "exp10": _exp10,
    AS_NUMBER: _as_number,
}
