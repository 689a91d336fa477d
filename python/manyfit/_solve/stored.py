"""A solution from the plain data of its `state`. docs/format.md describes it."""

from typing import Any

import numpy as np

from manyfit._base.options import check_member
from manyfit._base.plain_data import Maybe, Named, State, checked, conform, require
from manyfit._base.status import ABOVE_EVERY_STATUS
from manyfit._base.types import Shape
from manyfit._native import core
from manyfit._native.structures import Model
from manyfit._problem.problem import Problem
from manyfit._solve.constrained import ConstrainedSolution
from manyfit._solve.restrictions import Fixed, Restrictions
from manyfit._solve.solution import Solution
from manyfit._solve.triangles import Triangles

_LAYOUT = {
    "method": str,
    "tolerance": [float],
    "estimates": Named(Maybe(np.ndarray)),
    "constraints": Maybe((np.ndarray, np.ndarray)),
    "parts": Named([np.ndarray]),
}


def rebuild_solution(state: Any, problem: Problem, shape: Shape) -> Solution:
    conform(state, _LAYOUT, "the solution")
    p, k = problem.predictors, len(problem.names)
    arrays, parts = state["estimates"], state["parts"]
    model = Model(
        intercept=problem.intercept,
        method=check_member("method", state["method"], core.Method),
        tolerance=checked(np.array(state["tolerance"], float), (p + 1,), float).tolist(),
        singular_cutoff=float(state["singular_cutoff"]),
        min_obs=float(state["min_obs"]),
    )
    constraints, details = _constraints(state, shape, p, k)
    unchosen = checked(parts["unchosen"][0], (*shape, k), bool) if "unchosen" in parts else None
    return (Solution if constraints is None else ConstrainedSolution)(
        triangles=Triangles.from_state(arrays, shape, p),
        model=model,
        threads=0,
        coef=checked(arrays["coef"], (*shape, k), float),
        se=checked(arrays["se"], (*shape, k), float),
        residual_norm=checked(arrays["residual_norm"], shape, float),
        rank=checked(arrays["rank"], shape, np.int32, k + 1),
        status=checked(arrays["status"], shape, np.uint16, ABOVE_EVERY_STATUS),
        refined=checked(arrays["refined"], shape, bool),
        fixed=Fixed(constraints, unchosen),
        details=details,
    )


def _constraints(state: State, shape: Shape, p: int, k: int) -> tuple[Restrictions | None, dict[str, Any]]:
    """And the details that they change."""
    layouts: dict[str, dict[str, Shape]] = {
        "line": {"origin": (p + 1,), "line": (p + 1,)},
        "root": {"root": (k, k)},
        "null": {"null": (k, k), "null_tolerance": (k,)},
    }
    if state["constraints"] is None:
        require(layouts.keys().isdisjoint(state["parts"]), "the parts do not match the constraints")
        return None, {}
    matrix, value = state["constraints"]
    details = {
        name: checked(array, shape + axes, float)
        for part, layout in layouts.items()
        for (name, axes), array in zip(layout.items(), state["parts"][part], strict=True)
    }
    given = {name: details[name] for name in ConstrainedSolution.GIVEN_DETAILS}  # the triangles give the rest again
    return Restrictions(checked(matrix, (len(value), k), float), checked(value, (len(matrix),), float)), given
