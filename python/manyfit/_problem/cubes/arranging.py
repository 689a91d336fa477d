"""Tells a call's `Cubes` which labelled arrays are its responses and which its predictors."""

from typing import TYPE_CHECKING, Any

from manyfit._problem.arrays import count_axes
from manyfit._problem.cubes.columns import variables_in
from manyfit._problem.cubes.kinds import is_dataset
from manyfit._problem.cubes.matching import Cubes

if TYPE_CHECKING:
    from manyfit._problem.formula.reading import FormulaReading


def arrange_arrays(cubes: Cubes, X: Any, y: Any, axis: int) -> None:
    is_labelled = cubes.is_labelled(X)
    cubes.is_stack = not is_labelled and not is_dataset(X) and count_axes(X) > 2
    predictors = variables_in(X, "X") if is_dataset(X) else {}
    cubes.arrange(_responses(cubes, y), predictors, axis, X=X if is_labelled else None)


def arrange_formula(cubes: Cubes, formula: "FormulaReading", data: Any, y: Any, axis: int) -> None:
    """`y` holds any responses that were given apart."""
    responses, predictors = _responses(cubes, y), {}
    if hasattr(data, "variables"):  # a Dataset's
        responses |= data.variables(formula.variables_of(formula.parsed.responses))
        predictors = data.variables(formula.variables_of(formula.parsed.right_side))
    cubes.arrange(responses, predictors, axis)


def _responses(cubes: Cubes, y: Any) -> dict[str, Any]:
    return variables_in(y, "y") if is_dataset(y) else {"y": y} if cubes.is_labelled(y) else {}
