"""The errors of exponentially weighted windows, where decay is not precision; see cpp/estimators/decayed.hpp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State, checked
from manyfit._base.status import Status, flag_where
from manyfit._base.types import Array, Floats
from manyfit._inference.errors.model import Scores, WorkingErrors, standard_errors
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._solve.solution import Solution


@dataclass(eq=False, repr=False)
class Decayed(WorkingErrors):
    estimate: Solution
    se: Floats
    scale: Floats
    meat: Floats
    effective_nobs: Floats  # S: Kish's, sum(d)**2 / sum(d**2) for the decay factors d

    _BY_FIT = ("se", "scale", "meat", "effective_nobs")

    @classmethod
    def of(cls, solution: Solution, rows: Rows) -> "Decayed":
        require_doubles(solution.coef.size * (solution.k + 3), "the covariances")
        found = core.decayed_errors(
            rows,
            solution.triangles,
            solution.model,
            residual_norm=solution.residual_norm,
            rank=solution.rank,
            threads=solution.threads,
        )
        return cls(solution, found["se"], found["sigma"], found["meat"], found["effective_nobs"])

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        df = self.effective_nobs - self.estimate.rank
        return np.where((df > 0) & ~np.isnan(self.scale), df, 0.0)

    def flags(self) -> Array:
        """Where the rows that have not decayed to nothing are no more than the coefficients."""
        return flag_where(Status.NO_RESIDUAL_DF, self.estimate.solved & np.isnan(self.scale))

    def description(self) -> str:
        return "exponentially weighted"

    @np.errstate(all="ignore")
    def refit(self, estimate: Solution, scores: Scores) -> "Decayed":
        """The meat stays, and the root projects it on the directions that are still free."""
        projector = estimate.detail("factor") @ estimate.root.mT
        decay_sum = estimate.triangles.log_weight
        left = decay_sum - np.einsum("...ij,...ji->...", projector, self.meat)
        free = (estimate.df_resid > 0) & (left > core.LEAST_RESIDUAL_WEIGHT * decay_sum)
        scale = np.where(free, estimate.residual_norm / np.sqrt(left), np.nan)
        return Decayed(estimate, standard_errors(estimate, scale, self.meat), scale, self.meat, self.effective_nobs)

    def log_likelihood(self) -> Floats:
        return np.full(self.estimate.shape, np.nan)

    def state(self) -> State:
        df = self.joint_df()
        return {
            "parts": {"decay": [self.meat, self.se, self.scale, df]},
            "effective_nobs": self.effective_nobs,
            "errors": {"cov": "classical", "robust": None, "arrays": [self.se, self.scale, df, self.meat]},
        }

    @classmethod
    def from_state(cls, state: Any, solution: Solution) -> "Decayed":
        shape, k = solution.shape, solution.k
        meat, se, scale, df = (
            checked(array, shape + axes, float)
            for array, axes in zip(state["parts"]["decay"], [(k, k), (k,), (), ()], strict=True)
        )
        effective = state.get("effective_nobs")
        if effective is None:
            effective = np.where(df > 0, df + solution.rank, np.nan)
        return cls(solution, se, scale, meat, checked(effective, shape, float))
