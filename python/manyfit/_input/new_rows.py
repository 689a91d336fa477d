"""Rows to predict at, checked against the columns that were fitted."""

from typing import Any

from manyfit._input.columns import Columns, read_columns
from manyfit._input.problem import Problem


def read_new_rows(problem: Problem, new: Any) -> Columns:
    columns = read_columns(new, "new")
    p = len(problem.tolerance)
    if p != 1 and columns.n == p and len(columns.blocks) == 1 and columns.blocks[0].ndim == 1:  # one row
        gaps = [mask[None] for mask in columns.gaps]
        return Columns([columns.blocks[0][None]], gaps, 1, (), columns.tolerance * p, None)
    if len(columns.tolerance) != p:
        raise ValueError(
            f"new must have the {p} column(s) of X, and none for the intercept; got {len(columns.tolerance)}"
        )
    return columns
