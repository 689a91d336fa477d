"""Independent errors of one variance, up to the weights."""

from dataclasses import dataclass

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Floats
from manyfit._inference.errors.model import Scores, WorkingErrors
from manyfit._solve.solution import Solution


@dataclass(eq=False, repr=False)
class Classical(WorkingErrors):
    """It has nothing that the solution lacks."""

    estimate: Solution
    meat = None

    @property
    def se(self) -> Floats:  # type: ignore[override]
        return self.estimate.se

    @property
    def scale(self) -> Floats:  # type: ignore[override]
        return self.estimate.sigma

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return self.estimate.df_resid.astype(float)

    def status(self) -> Array:
        return self.estimate.status

    def description(self) -> str:
        return ""

    def refit(self, estimate: Solution, scores: Scores) -> "Classical":
        return Classical(estimate)

    @np.errstate(all="ignore")
    def log_likelihood(self) -> Floats:
        solution = self.estimate
        log_variance = 2 * np.log(solution.residual_norm) - np.log(solution.nobs)
        return np.asarray(
            0.5 * (solution.triangles.log_weight - solution.nobs * (np.log(2 * np.pi) + 1 + log_variance))
        )

    def state(self) -> State:
        return {}
