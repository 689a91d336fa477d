"""The least-squares fit from which these estimators start. It settles the rank and the usable rows."""

import math
from dataclasses import replace

import numpy as np

from manyfit._base.types import Array, Floats
from manyfit._estimators.ols import solve
from manyfit._native.rows import Rows
from manyfit._problem.fit_index import Selection
from manyfit._problem.problem import Problem
from manyfit._problem.random_factors import FactorRows
from manyfit._solve.rows import residuals
from manyfit._solve.solution import METHODS, Solution


class Start:
    def __init__(self, problem: Problem, factors: list[FactorRows], missing: str, threads: int) -> None:
        for own in factors:
            if (gaps := own.codes < 0).any():
                if missing == "raise":
                    raise ValueError(f"{own.factor.name} or its effects have missing values and missing='raise'")
                problem = replace(problem, rows=problem.rows._replace(gaps=[*problem.rows.gaps, gaps]))
        rows = problem.rows
        self.problem, self.solution = problem, solve(problem, rows, METHODS["qr"], None, threads, False)[0]
        usable = None
        if self.solution.estimates.nobs.sum() < rows.n * math.prod(rows.batch):
            usable = _usable_rows(problem, self.solution)
        self.factors = [own.among(usable) for own in factors]
        self.usable_rows = rows.n if usable is None else int(usable.sum())

    def arguments(self, further: list[Array]) -> tuple[Rows, tuple[bool, Floats, Array]]:
        """For the core, with `further` columns after X."""
        rows, estimates = self.problem.rows, self.solution.estimates
        return rows._replace(blocks=[*rows.blocks, *further]), (
            self.problem.intercept,
            estimates.coef,
            estimates.status,
        )


def _usable_rows(problem: Problem, solution: Solution) -> Array:
    """(n,): those that some fit uses."""
    resid = residuals(Selection(problem), solution, fitted=False)
    by_row = np.moveaxis(resid, -1 if problem.row_axis is None else problem.row_axis, 0)
    return np.asarray(~np.isnan(by_row).all(axis=tuple(range(1, by_row.ndim))))
