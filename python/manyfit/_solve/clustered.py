"""Mixed models and estimating equations start from least squares, which settles the rank and the usable rows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State, require
from manyfit._base.status import Status
from manyfit._base.types import Array, Booleans, Floats, Shape
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import Start
from manyfit._problem.problem import Problem
from manyfit._problem.random_factors import FactorRows
from manyfit._problem.sparse import SparseColumns
from manyfit._solve.estimate import EstimateByColumn, NewRows, TermColumns
from manyfit._solve.given import GivenEstimate
from manyfit._solve.solution import Solution, model_for, solve_rows
from manyfit._solve.stored import rebuild_solution


@dataclass(eq=False, repr=False, kw_only=True)
class ClusteredEstimate(GivenEstimate, EstimateByColumn):
    """What is estimable, and which hypothesis a term stands for, are as in least squares."""

    least_squares: Solution
    # The same rows with equal weights, if theirs are not. As in lmerTest, the hypotheses of the terms are then these.
    unweighted: Solution | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.rank = self.least_squares.rank

    @cached_property
    def solved(self) -> Booleans:
        """A fit has an rss even if every column is aliased."""
        assert self.rss is not None
        return np.asarray((self.status & Status.NONFINITE.value == 0) & ~np.isnan(self.rss))

    @property
    def root_unit(self) -> Floats:
        """A power of two near the size of the residuals, so that the root's squares stay in range."""
        return np.asarray(np.ldexp(0.5, np.frexp(self.least_squares.residual_norm)[1]))

    def take(self, fits: Array) -> Self:
        unweighted = None if self.unweighted is None else self.unweighted.take(fits)
        return replace(super().take(fits), least_squares=self.least_squares.take(fits), unweighted=unweighted)

    def state(self) -> State:
        solutions = {"least_squares": self.least_squares, "unweighted": self.unweighted}
        return super().state() | {name: own.state() for name, own in solutions.items() if own is not None}

    @classmethod
    def _checked(cls, state: State, problem: Problem, shape: Shape) -> State:
        require(state["rss"] is not None, "there is no rss")
        names = ["least_squares"] + ["unweighted"] * ("unweighted" in state)
        solutions = {name: rebuild_solution(state[name], problem, shape) for name in names}
        return super()._checked(state, problem, shape) | solutions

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
        return self._anova(terms, scale, meat, with_hypotheses=False)

    def hypotheses(self, terms: list[TermColumns]) -> Floats:
        return self._anova(terms, np.ones(self.shape), None, with_hypotheses=True)["hypotheses"]

    def _anova(
        self, terms: list[TermColumns], scale: Floats, meat: "Floats | None", *, with_hypotheses: bool
    ) -> dict[str, Array]:
        design = self.least_squares if self.unweighted is None else self.unweighted
        return core.anova(
            design.roots,
            terms,
            solved=self.solved & (design.aliased == self.aliased).all(axis=-1),
            scale=scale,
            meat=meat,
            coef=self.coef,
            root=self.root,
            with_hypotheses=with_hypotheses,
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
            unweighted=self._solve_unweighted(),
        )

    def _solve_unweighted(self) -> Solution | None:
        rows = self.problem.rows
        if rows.weights is None:
            return None
        equal = rows._replace(weights=np.greater(rows.weights, 0))
        return solve_rows(equal, model_for(self.problem, core.Method.qr), self.solution.threads)[0]

    def _usable_rows(self) -> Array:
        """(n,): those that some fit uses."""
        rows, solution = self.problem.rows, self.solution
        if isinstance(rows.y, SparseColumns) and np.ndim(rows.weights) < 2 and all(own.ndim < 3 for own in rows.blocks):
            rows = rows._replace(y=np.where(rows.y.empty_rows(), np.nan, 0), batch=())  # one stands for them all
            solution = solve_rows(rows, solution.model, solution.threads)[0]
        require_doubles(rows.n * math.prod(rows.batch), "the search for usable rows")
        resid = core.empty((*rows.batch, rows.n))
        core.residuals(rows, solution.second_pass_model(), fitted=False, out=resid, threads=solution.threads)
        usable = ~np.isnan(resid)
        if rows.weights is not None:
            usable &= np.greater(rows.weights, 0)
        return np.asarray(usable.any(axis=tuple(range(usable.ndim - 1))))
