"""Least squares on each fit's own choice of columns."""

import math

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.status import Status
from manyfit._base.types import Booleans
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.problem import Problem
from manyfit._solve.restrictions import Fixed
from manyfit._solve.solution import Solution, model_for
from manyfit._solve.triangles import Triangles


def solve_chosen(problem: Problem, rows: Rows, chosen: Booleans, threads: int) -> Solution:
    """A column of zeros is aliased, so the triangles with the unchosen ones cleared are those of the subsets."""
    require_doubles(
        (2 * math.prod(rows.shape) + 6) * (problem.predictors + 2) ** 2,
        "the fit of all the columns, which is held to make that of the chosen,",
    )
    triangles = Triangles.of(rows, threads)
    triangles.clear_columns(~chosen[..., int(problem.intercept) :])
    solution = Solution.of_triangles(triangles, model_for(problem, core.Method.qr), threads)
    unchosen = ~chosen & solution.solved[..., None]
    solution.fixed = Fixed(unchosen=unchosen)
    solution.coef[unchosen] = solution.se[unchosen] = 0
    solution.status[solution.rank == chosen.sum(axis=-1)] &= ~np.uint16(Status.RANK_DEFICIENT)
    return solution
