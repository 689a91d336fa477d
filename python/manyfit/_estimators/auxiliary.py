"""The regressions behind the functions that describe a design."""

from typing import Any

from manyfit._estimators.ols import ols
from manyfit._problem.arguments import NO_RESPONSE
from manyfit._problem.arrays import count_axes, float_array
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array
from manyfit._results.fit import Fit


def fit_design(X: Any, **options: Any) -> Fit:
    """A fit of zeros, for what depends on the design alone."""
    if isinstance(X, str):
        raise TypeError(f"X must be an array or a frame; got the text {X!r}")
    return ols(X, NO_RESPONSE, **options)


def regress_columns(X: Any, Z: Any, names: tuple[str, str], **options: Any) -> tuple[Fit, bool]:
    """Each column of Z on X, and whether that took a stack, whose fits are (..., m) with the rows last."""
    try:
        is_labelled = all(is_data_array(value) and not is_anonymous(value) for value in (X, Z))
        stacked = not is_labelled and any(count_axes(own) > 2 for own in (X, Z))
        if not stacked:
            return ols(X, Z, **options), False
        designs, columns = (
            array[:, None] if array.ndim == 1 else array for array in (float_array(X, "X"), float_array(Z, "y"))
        )
        weights = options.pop("weights", None)
        return ols(designs[..., None, :, :], columns.mT, weights=weights, **options), True
    except (TypeError, ValueError) as error:
        raise type(error)(f"in the regression of {names[1]} (y) on {names[0]} (X): {error}") from None
