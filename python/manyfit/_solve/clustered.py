"""Mixed models and estimating equations start from least squares, which settles the rank and the usable rows."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Booleans, Floats, Shape
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import Start
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.problem import Problem
from manyfit._problem.random_factors import FactorRows
from manyfit._solve.estimate import EstimateByColumn, NewRows, TermColumns
from manyfit._solve.given import GivenEstimate
from manyfit._solve.rows import UNTRANSFORMED
from manyfit._solve.solution import Solution, model_for, solve_rows
from manyfit._solve.stored import rebuild_solution


@dataclass(eq=False, repr=False, kw_only=True)
class ClusteredEstimate(GivenEstimate, EstimateByColumn):
    """What is estimable, and which hypothesis a term stands for, are as in least squares."""

    least_squares: Solution

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rank = self.least_squares.rank

    def take(self, fits: Array) -> Self:
        return replace(super().take(fits), least_squares=self.least_squares.take(fits))

    def state(self) -> State:
        return super().state() | {"least_squares": self.least_squares.state()}

    @classmethod
    def _checked(cls, state: State, problem: Problem, shape: Shape) -> State:
        start = rebuild_solution(state["least_squares"], problem, shape)
        return super()._checked(state, problem, shape) | {"least_squares": start}

    def estimable(self, combinations: Floats) -> Booleans:
        return self.least_squares.estimable(combinations) & self.solved[..., None]

    def predict(self, new: NewRows) -> None:
        if not self.least_squares.deficient.any():
            super().predict(new)
            return
        self.least_squares.predict(new._replace(spread=None, meat=None))
        undetermined = np.isnan(new.mean)
        super().predict(new)
        for values in (new.mean, new.spread):
            if values is not None:
                values[undetermined] = np.nan

    def by_term(self, terms: list[TermColumns], scale: Floats, meat: "Floats | None") -> dict[str, Array]:
        return core.anova(
            self.least_squares.roots,
            terms,
            solved=self.solved,
            scale=scale,
            meat=meat,
            coef=self.coef,
            root=self.root,
            threads=self.threads,
        )


class LeastSquaresStart:
    def __init__(self, problem: Problem, factors: list[FactorRows], missing: str, threads: int) -> None:
        for own in factors:
            if (gaps := own.codes < 0).any():
                if missing == "raise":
                    raise ValueError(f"{own.factor.name} or its effects have missing values and missing='raise'")
                problem = replace(problem, rows=problem.rows._replace(gaps=[*problem.rows.gaps, gaps]))
        rows = problem.rows
        self.problem = problem
        self.solution = solve_rows(rows, model_for(problem, core.Method.qr), threads)[0]
        usable = self._usable_rows() if self.solution.nobs.sum() < rows.n * math.prod(rows.batch) else None
        self.factors = [own.among(usable) for own in factors]
        self.usable_rows = rows.n if usable is None else int(usable.sum())

    def arguments(self, further: list[Array]) -> tuple[Rows, Start]:
        """For the core, with `further` columns after X."""
        rows = self.problem.rows
        start = Start(self.problem.intercept, self.solution.coef, self.solution.status)
        return rows._replace(blocks=[*rows.blocks, *further]), start

    def estimate(self, arrays: dict[str, Any]) -> ClusteredEstimate:
        """From what the core gave."""
        return ClusteredEstimate(
            intercept=self.problem.intercept,
            threads=self.solution.threads,
            coef=arrays["coef"],
            counted=self.solution.nobs,
            status=arrays["status"],
            rss=arrays["rss"],
            covariance_root=arrays["root"],
            least_squares=self.solution,
        )

    def _usable_rows(self) -> Array:
        """(n,): those that some fit uses."""
        resid = UNTRANSFORMED.residuals(FitIndex(self.problem), self.solution, fitted=False)
        by_row = np.moveaxis(resid, -1 if self.problem.row_axis is None else self.problem.row_axis, 0)
        return np.asarray(~np.isnan(by_row).all(axis=tuple(range(1, by_row.ndim))))
