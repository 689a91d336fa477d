"""The errors of an estimate whose root is already that of its covariance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from manyfit._base.plain_data import State, checked
from manyfit._base.types import Floats
from manyfit._inference.errors.model import ErrorModel
from manyfit._solve.estimate import Estimate


@dataclass(eq=False, repr=False)
class Normal(ErrorModel):
    """With normal tests: of a posterior, or of estimating equations in the limit of many clusters."""

    estimate: Estimate
    se: Floats
    error_sd: Floats  # S
    meat = None

    _BY_FIT = ("se", "error_sd")

    @property
    def scale(self) -> Floats:  # type: ignore[override]
        return np.ones(self.estimate.shape)

    @property
    def sigma(self) -> Floats:
        return self.error_sd

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return np.full(self.estimate.shape, np.inf)

    def description(self) -> str:
        return ""

    def state(self) -> State:
        return {"se": self.se, "sigma": self.error_sd}

    @classmethod
    def from_state(cls, state: State, estimate: Estimate) -> Self:
        return cls(estimate, *cls._checked(state, estimate))

    @classmethod
    def _checked(cls, state: State, estimate: Estimate) -> tuple[Floats, ...]:
        return checked(state["se"], estimate.coef.shape, float), checked(state["sigma"], estimate.shape, float)


@dataclass(eq=False, repr=False)
class Satterthwaite(Normal):
    """Of a mixed model, where each coefficient has degrees of freedom of its own."""

    coefficient_df: Floats  # S + (k,)

    _BY_FIT = (*Normal._BY_FIT, "coefficient_df")  # type: ignore[assignment]

    def df(self, K: "Floats | None" = None) -> Floats:
        return self.coefficient_df if K is None else super().df(K)

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        raise ValueError("a mixed model has degrees of freedom for its coefficients alone; use compare for other tests")

    def state(self) -> State:
        return super().state() | {"df": self.coefficient_df}

    @classmethod
    def _checked(cls, state: State, estimate: Estimate) -> tuple[Floats, ...]:
        return *super()._checked(state, estimate), checked(state["df"], estimate.coef.shape, float)
