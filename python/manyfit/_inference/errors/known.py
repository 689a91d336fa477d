"""Errors whose standard deviation is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Floats
from manyfit._inference.errors.model import LeastSquaresErrors, Scores, WorkingErrors, standard_errors, zero_where_fixed
from manyfit._solve.solution import Solution


@dataclass(eq=False, repr=False)
class Known(LeastSquaresErrors):
    estimate: Solution
    base: WorkingErrors
    se: Floats
    scale: Floats

    NAME = "known sigma"
    _BY_FIT = ("se", "scale")

    @classmethod
    @np.errstate(over="ignore")
    def of(cls, base: WorkingErrors, sigma: Any) -> "Known":
        solution = base.estimate
        try:
            scale = np.where(solution.solved, np.broadcast_to(sigma, solution.shape), np.nan)
        except ValueError:
            raise ValueError(
                f"the sigma in cov must be a number or have the batch shape {solution.shape}; got {np.shape(sigma)}"
            ) from None
        if base.meat is None:  # the core's own errors will do, with no matrix for each fit
            se = solution.unit_se()
            se *= scale[..., None]
            return cls(solution, base, zero_where_fixed(solution, se, scale, None), scale)
        return cls(solution, base, standard_errors(solution, scale, base.meat), scale)

    @property
    def working(self) -> WorkingErrors:
        return self.base

    @property
    def meat(self) -> "Floats | None":  # type: ignore[override]
        return self.base.meat

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return np.full(self.estimate.shape, np.inf)

    def flags(self) -> "Array | int":
        return self.base.flags()

    def description(self) -> str:
        return ", ".join(filter(None, (self.NAME, self.base.description())))

    def refit(self, estimate: Solution, scores: Scores) -> "Known":
        return Known.of(self.base.refit(estimate, scores), self.scale)

    def state(self) -> State:
        arrays = [self.se, self.scale, self.joint_df(), self.meat]
        return self.base.state() | {"errors": {"cov": self.NAME, "robust": None, "arrays": arrays}}
