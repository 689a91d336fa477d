"""Fits, and the description of a problem, as plain data."""

import math
from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._base.plain_data import require
from manyfit._base.status import Status
from manyfit._base.types import read_only
from manyfit._inference.errors.choices import CLASSICAL, Covariance
from manyfit._inference.errors.model import Errors
from manyfit._native.rows import Rows
from manyfit._output.archive import checked
from manyfit._problem.fit_index import Selection
from manyfit._problem.keys import Labels
from manyfit._problem.problem import Problem
from manyfit._problem.window_bounds import WindowGroups
from manyfit._solve.solution import METHODS, Estimates, Model, Restrictions, Solution, triangle_widths

_METHOD_NAMES = {number: name for name, number in METHODS.items()}


def describe_problem(problem: Problem) -> dict[str, Any]:
    groups = problem.rows.groups
    return {
        "groups": None if groups is None else len(groups.start),
        "batch": problem.rows.batch,
        "row_axis": problem.row_axis,
        "intercept": problem.intercept,
        "tolerance": problem.tolerance,
        "columns": problem.column_names,
        "responses": problem.response_names,
        "keys": {name: labels.values for name, labels in problem.keys.items()},
        "zones": {name: labels.zone for name, labels in problem.keys.items()},
        "group_of_window": problem.windows and problem.windows.group_of_row,
        "formula": problem.design and problem.design.state(),
        "backend": problem.backend,
    }


def rebuild_problem(state: dict[str, Any], trust: bool) -> Problem:
    design, windows, groups = None, None, state["groups"]
    if state["formula"] is not None:
        from manyfit._problem.formula.design import FormulaDesign

        design = FormulaDesign.from_state(state["formula"], trust)
    keys, zones, batch, p = state["keys"], state["zones"], tuple(state["batch"]), len(state["tolerance"])
    known = min(map(len, keys.values()), default=1)
    if state["group_of_window"] is not None:
        windows = WindowGroups(checked(state["group_of_window"], (groups,), np.int64, known))
    else:
        require(groups == (known if keys else None), "the keys do not match the groups")
    for name, labels in keys.items():
        require(labels.shape == (known,) and labels.dtype.kind not in "cV", f"the key {name!r} does not hold labels")
        require(zones[name] is None or labels.dtype.kind in "MO", f"the key {name!r} has a time zone and no times")
    columns, responses = (None if state[name] is None else tuple(state[name]) for name in ("columns", "responses"))
    require(columns is None or len(columns) == p, "the names do not match the columns")
    require(
        responses is None or not batch or state["row_axis"] is None or batch == (len(responses),),
        "the names do not match the responses",
    )
    require(
        design is None or (design.names, design.intercept) == (columns, state["intercept"]),
        "the formula does not match the columns",
    )
    return Problem(
        Rows.absent(groups, batch),
        state["intercept"],
        state["tolerance"],
        columns,
        responses,
        {name: Labels(labels.view, None, zones[name]) for name, labels in keys.items()},
        state["row_axis"],
        design,
        check_choice("backend", state["backend"], ("pandas", "polars", "pyarrow")),
        windows,
    )


def describe_fit(selection: Selection, solution: Solution, errors: Errors | None) -> dict[str, Any]:
    model = solution.model
    return {
        "problem": describe_problem(selection.problem),
        "selected": None if selection.is_whole else selection.fits,
        "method": _METHOD_NAMES[model.method],
        "tolerance": model.tolerance,
        "singular_cutoff": model.singular_cutoff,
        "min_obs": model.min_obs,
        "estimates": solution.estimates._asdict(),
        "constraints": solution.constraints,
        "parts": solution.given_parts(),
        "errors": errors and {"cov": errors.kind.name, "robust": errors.kind.sandwich, "arrays": errors[1:]},
    }


def rebuild_fit(state: dict[str, Any], trust: bool) -> tuple[Selection, Solution, Errors | None]:
    problem, selected = rebuild_problem(state["problem"], trust), state["selected"]
    if selected is not None:
        selected = checked(selected, selected.shape, np.int64, math.prod(problem.rows.shape))
    selection, p = Selection(problem, selected), len(problem.tolerance)
    shape, k = selection.shape, p + problem.intercept
    tolerance = checked(np.array(state["tolerance"], float), (p + 1,), float).tolist()
    model = Model(
        problem.intercept, METHODS[state["method"]], tolerance, float(state["singular_cutoff"]), float(state["min_obs"])
    )

    def floats(arrays: Any, *trailing: tuple[int, ...]) -> tuple[Any, ...]:
        return tuple(checked(array, shape + axes, float) for array, axes in zip(arrays, trailing, strict=True))

    layouts: dict[str, list[tuple[int, ...]]] = {
        "line": [(p + 1,)] * 2,
        "root": [(k, k)],
        "null": [(k, k), (k,)],
        "decay": [(k, k), (k,), (), ()],
    }
    parts = {
        name: (checked(arrays[0], (*shape, k), bool),) if name == "unchosen" else floats(arrays, *layouts[name])
        for name, arrays in state["parts"].items()
    }
    constraints = state["constraints"]
    changed = {"line", "root", "null"} & set(parts)
    require(len(changed) == (0 if constraints is None else 3), "the parts do not match the constraints")
    if constraints is not None:
        matrix, value = constraints
        constraints = Restrictions(checked(matrix, (len(value), k), float), checked(value, (len(matrix),), float))
    errors = state["errors"]
    if errors is not None:
        *arrays, meat = errors["arrays"]
        se, scale, df = floats(arrays, (k,), (), ())
        kind = Covariance(errors["cov"], errors["robust"], sigma=scale if errors["robust"] is None else None)
        meat = None if meat is None else floats([meat], (k, k))[0]
        errors = Errors(CLASSICAL if kind.name == CLASSICAL.name else kind, read_only(se), scale, df, meat)
    return selection, Solution(_estimates(state["estimates"], shape, p, k), model, 0, constraints, parts), errors


def _estimates(arrays: dict[str, Any], shape: tuple[int, ...], p: int, k: int) -> Estimates:
    (design_width, response_width), places = triangle_widths(p), arrays["design_of"]
    designs = shape if places is None else (len(arrays["design"]),)
    return Estimates(
        checked(arrays["design"], (*designs, design_width), float),
        checked(arrays["response"], (*shape, response_width), float),
        checked(arrays["nobs"], shape, np.int64),
        checked(arrays["coef"], (*shape, k), float),
        checked(arrays["se"], (*shape, k), float),
        checked(arrays["residual_norm"], shape, float),
        checked(arrays["rank"], shape, np.int32, k + 1),
        checked(arrays["status"], shape, np.uint16, 2 * max(Status)),
        checked(arrays["refined"], shape, bool),
        None if places is None else checked(places, shape, np.int64, designs[0]),
    )
