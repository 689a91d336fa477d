"""Rows to predict at, matched to the columns that were fitted."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.status import warn
from manyfit._problem.alignment import is_numbered, is_reordered
from manyfit._problem.arrays import is_frame, unwrapped
from manyfit._problem.columns import Columns, series_columns
from manyfit._problem.labels.keys import Key
from manyfit._problem.problem import Problem
from manyfit._problem.reader import Reader, column_names


def read_new_rows(
    problem: Problem, new: Any, by: Any, sides: Mapping[str, Any] | None = None, *, for_groups: bool = False
) -> tuple[Columns, list[Key] | None, Reader]:
    """The reader is for the side arguments, which may name columns of `new`. `for_groups`: several will predict."""
    columns, reader = _read_columns(problem, new, by, sides or {}, for_groups)
    return columns, None if by is None else reader.group_keys(columns.n), reader


def _unknown_groups() -> None:
    warn(
        "the new rows do not say which group they are in, so lag(), lead() and diff() take them for one series; pass "
        "by=, or select one group's fit first"
    )


def _labels_of(new: Any, count: int, reader: Reader) -> list[str] | None:
    """Those of a frame's columns, or of a pandas series that has `count` entries."""
    if is_frame(new):
        return reader.names_in(new)
    return list(map(str, new.index)) if _is_pandas_series(new) and len(new) == count else None


def _is_pandas_series(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


def _is_row_of_a_frame(new: Any, names: tuple[str, ...] | None) -> bool:
    if names is None or not _is_pandas_series(new):
        return False
    if new.index.inferred_type == "string":
        return True
    return len(new) == len(names) and not is_numbered(new.index) and set(map(str, new.index)) == set(names)


def _read_columns(
    problem: Problem, new: Any, by: Any, sides: Mapping[str, Any], for_groups: bool
) -> tuple[Columns, Reader]:
    reader, names = Reader(), problem.column_names
    reader.by = by
    others = {"by": by, **sides}
    if problem.has_numbered_columns:
        numbers = tuple(map(str, range(problem.predictors)))
        names = numbers if is_reordered(_labels_of(new, len(numbers), reader), numbers) else None
    if _is_row_of_a_frame(new := unwrapped(new), names) and (problem.design is not None or len(names or ()) > 1):
        new = new.to_frame().T.infer_objects()
    has_names = isinstance(new, Mapping) or is_frame(new)
    if problem.design is not None or (has_names and names is not None):
        data = reader.read_data(new, "new", others)
        wanted = problem.design.variables if problem.design is not None else list(names or ())
        if by is None and problem.keys and all(name in data for name in problem.keys):
            reader.by = list(problem.keys)  # every fit predicts every row, but a lag still keeps to its own group
        data.want([*wanted, *(name for name in column_names(reader.by, *sides.values()) if name in data)])
        if problem.design is not None:
            groups = _unknown_groups if for_groups and reader.by is None else reader.group_keys
            return problem.design.columns(data, groups), reader
        return series_columns([data[name] for name in wanted], len(data), names), reader

    reader.lazy.expect({"new": new, **others})
    columns, p = reader.columns(new, "new"), problem.predictors
    if p != 1 and columns.n == p and not has_names and columns.blocks[0].ndim == 1:  # one row
        gaps = [mask[None] for mask in columns.gaps]
        return Columns([np.asarray(columns.blocks[0])[None]], gaps, 1, (), columns.tolerance * p, None), reader
    if columns.predictors != p:
        raise ValueError(f"new must have the {p} column(s) of X, and none for the intercept; got {columns.predictors}")
    return columns, reader
