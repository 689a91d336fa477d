"""Rows to predict at, matched to the columns that were fitted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.status import warn
from manyfit._problem.arrays import is_frame
from manyfit._problem.columns import Columns, series_columns
from manyfit._problem.keys import Key
from manyfit._problem.problem import Problem
from manyfit._problem.reader import Reader, column_names


def read_new_rows(
    problem: Problem, new: Any, by: Any, *sides: Any, for_groups: bool = False
) -> tuple[Columns, list[Key] | None, Reader]:
    """The reader is for the side arguments, which may name columns of `new`. `for_groups`: several will predict."""
    columns, reader = _read_columns(problem, new, by, sides, for_groups)
    return columns, None if by is None else reader.group_keys(columns.n), reader


def _unknown_groups() -> None:
    warn(
        "the new rows do not say which group they are in, so lag(), lead() and diff() take them for one series; pass "
        "by=, or select one group's fit first"
    )


def _read_columns(
    problem: Problem, new: Any, by: Any, sides: tuple[Any, ...], for_groups: bool
) -> tuple[Columns, Reader]:
    reader, names = Reader(), problem.column_names
    reader.by = by
    labelled = hasattr(new, "to_frame") and getattr(getattr(new, "index", None), "inferred_type", None) == "string"
    if labelled and names is not None and (problem.design is not None or len(names) > 1):  # a row of a pandas frame
        new = new.to_frame().T.infer_objects()
    has_names = isinstance(new, Mapping) or is_frame(new)
    if problem.design is not None or (has_names and names is not None):
        data = reader.data = reader.frame(new, "new")
        wanted = problem.design.variables if problem.design is not None else list(names or ())
        if by is None and problem.keys and all(name in data for name in problem.keys):
            reader.by = list(problem.keys)  # every fit predicts every row, but a lag still keeps to its own group
        data.want([*wanted, *(name for name in column_names(reader.by, *sides) if name in data)])
        if problem.design is not None:
            groups = _unknown_groups if for_groups and reader.by is None else reader.group_keys
            return problem.design.columns(data, groups), reader
        return series_columns([data[name] for name in wanted], len(data), names), reader

    columns, p = reader.columns(new, "new"), problem.predictors
    if p != 1 and columns.n == p and not has_names and columns.blocks[0].ndim == 1:  # one row
        gaps = [mask[None] for mask in columns.gaps]
        return Columns([np.asarray(columns.blocks[0])[None]], gaps, 1, (), columns.tolerance * p, None), reader
    if columns.predictors != p:
        raise ValueError(f"new must have the {p} column(s) of X, and none for the intercept; got {columns.predictors}")
    return columns, reader
