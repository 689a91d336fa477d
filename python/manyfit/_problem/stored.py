"""A problem without its rows, as plain data. docs/format.md describes it."""

from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._base.plain_data import Maybe, Named, State, checked, checked_or_none, conform, require
from manyfit._base.zones import zone_name
from manyfit._native.rows import Rows
from manyfit._problem.cubes.dimensions import Dimensions
from manyfit._problem.labels.stored import stored_labels
from manyfit._problem.problem import Problem
from manyfit._problem.terms import Design
from manyfit._problem.window_bounds import Times, WindowGroups

BACKENDS = ("pandas", "polars", "pyarrow")

_FACTOR = (str, bool)
_CODING = ([str], np.ndarray)
_EXPRESSION = {
    "text": str,
    "code": str,
    "aliases": Named((str, bool)),
    "compared": [str],
    "level_column": Maybe(str),
    "states": Named(dict),
    "tape": Maybe([([str], str, list)]),
    "values": Named(object),
    "modules": Named(str),
    "borrowed": [str],
}
_SINCE_FORMAT_2 = {
    "types": Named((str, Maybe(np.ndarray), bool, Maybe(str))),
    "series": Named((np.ndarray, np.ndarray)),
}
_FORMULA = {
    "text": str,
    "parsed": ([_FACTOR], [([_FACTOR], float)], bool),
    "factors": [(_FACTOR, Maybe(_EXPRESSION), Maybe((str, np.ndarray, _CODING, _CODING)))],
    "products": [[[(_FACTOR, bool)]]],
    "names": [str],
    "terms": [(str, int, int, [str], [str])],
}
_PROBLEM = {
    "groups": Maybe(int),
    "batch": [int],
    "row_axis": Maybe(int),
    "intercept": bool,
    "tolerance": [float],
    "columns": Maybe([str]),
    "responses": Maybe([str]),
    "keys": Named(np.ndarray),
    "zones": Named(Maybe(str)),
    "group_of_window": Maybe(np.ndarray),
    "formula": Maybe(dict),
    "backend": str,
}


def describe_problem(problem: Problem) -> State:
    groups, times = problem.rows.groups, problem.windows and problem.windows.times
    dimensions = problem.dimensions and problem.without_rows().dimensions
    return ({} if dimensions is None else {"dimensions": dimensions.state()}) | {
        "groups": None if groups is None else len(groups.start),
        "batch": problem.rows.batch,
        "row_axis": problem.row_axis,
        "intercept": problem.intercept,
        "tolerance": problem.tolerance,
        "columns": problem.column_names,
        "responses": problem.response_names,
        "keys": {name: labels.values for name, labels in problem.keys.items()},
        "zones": {name: zone_name(labels.type.zone) for name, labels in problem.keys.items()},
        "key_types": {name: labels.type_state() for name, labels in problem.keys.items()},
        "group_of_window": problem.windows and problem.windows.group_of_row,
        "formula": problem.design and problem.design.state(),
        "backend": problem.backend,
        "numbered": problem.has_numbered_columns,
        "row_counts": problem.row_counts,
        "window_times": times and (times.values, times.name, zone_name(times.labels.type.zone)),
        "window_time_type": times and times.labels.type_state(),
    }


def rebuild_design(state: Any, trust: bool) -> Design:
    from manyfit._problem.formula.design import FormulaDesign

    conform(state, _FORMULA, "the formula")
    conform(state.get("offsets", []), [_FACTOR], "the formula's offsets")
    conform(state.get("level_types", {}), Named(dict), "the types of the formula's levels")
    conform(state.get("shapes", {}), Named(([str], Maybe(int))), "the shapes of the formula's factors")
    conform(state.get("progress"), Maybe((int, Named(np.ndarray), [str])), "the formula's progress")
    for _, code, _ in state["factors"]:
        if code is not None and ("types" in code or "series" in code):
            conform(code, _SINCE_FORMAT_2, "the formula's code")
    return FormulaDesign.from_state(state, trust)


def rebuild_problem(state: Any, trust: bool) -> Problem:
    conform(state, _PROBLEM, "the problem")
    design = None if state["formula"] is None else rebuild_design(state["formula"], trust)
    keys, zones, groups, batch = state["keys"], state["zones"], state["groups"], tuple(state["batch"])
    known = min(map(len, keys.values()), default=1)
    windows = None if state["group_of_window"] is None else _rebuild_windows(state, known)
    require(windows or groups == (known if keys else None), "the keys do not match the groups")
    types = state.get("key_types", {})
    conform(types, Named(dict), "the types of the keys")
    columns, responses = (None if state[name] is None else tuple(state[name]) for name in ("columns", "responses"))
    require(columns is None or len(columns) == len(state["tolerance"]), "the names do not match the columns")
    require(
        responses is None or not batch or state["row_axis"] is None or batch == (len(responses),),
        "the names do not match the responses",
    )
    require(
        design is None or (state["formula"]["names"], design.intercept) == (state["columns"], state["intercept"]),
        "the formula does not match the columns",
    )
    dimensions = state.get("dimensions")
    if dimensions is not None:
        dimensions = Dimensions.from_state(dimensions, batch, groups if windows else None, len(state["tolerance"]))
    return Problem(
        dimensions=dimensions,
        rows=Rows.absent(groups, batch),
        intercept=state["intercept"],
        tolerance=state["tolerance"],
        column_names=columns,
        response_names=responses,
        keys={name: stored_labels(own, known, name, types.get(name), zones[name]) for name, own in keys.items()},
        row_axis=state["row_axis"],
        design=design,
        backend=check_choice("backend", state["backend"], BACKENDS),
        windows=windows,
        has_numbered_columns=state.get("numbered") is True,
        counted_rows=checked_or_none(state.get("row_counts"), () if groups is None else (groups,), np.int64),
    )


def _rebuild_windows(state: State, series: int) -> WindowGroups:
    count, times = state["groups"], state.get("window_times")
    if times is not None:
        conform(times, (np.ndarray, str, Maybe(str)), "the times of the windows")
        values, name, zone = times
        times = Times(stored_labels(values, count, name, state.get("window_time_type"), zone), name)
    return WindowGroups(checked(state["group_of_window"], (count,), np.int64, series), times)
