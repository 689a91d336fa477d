"""The errors of an estimate that comes with its own root."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from manyfit._base.plain_data import State, checked, checked_or_none
from manyfit._base.types import Floats
from manyfit._inference.errors.model import ErrorModel
from manyfit._solve.given import GivenEstimate


@dataclass(eq=False, repr=False)
class GivenErrors(ErrorModel):
    estimate: GivenEstimate
    se: Floats
    error_sd: Floats  # S

    _BY_FIT = ("se", "error_sd")

    @property
    def scale(self) -> Floats:  # type: ignore[override]
        return self.estimate.root_unit

    @property
    def sigma(self) -> Floats:
        return self.error_sd

    def description(self) -> str:
        return ""

    def state(self) -> State:
        return {"se": self.se, "sigma": self.error_sd}

    @staticmethod
    def _checked(state: State, estimate: GivenEstimate) -> tuple[Floats, Floats]:
        return checked(state["se"], estimate.coef.shape, float), checked(state["sigma"], estimate.shape, float)


@dataclass(eq=False, repr=False)
class Normal(GivenErrors):
    """With normal tests: of a posterior, or of estimating equations in the limit of many clusters."""

    meat: "Floats | None" = None

    _BY_FIT = (*GivenErrors._BY_FIT, "meat")  # type: ignore[assignment]

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return np.full(self.estimate.shape, np.inf)

    def state(self) -> State:
        return super().state() | ({} if self.meat is None else {"meat": self.meat})

    @classmethod
    def from_state(cls, state: State, estimate: GivenEstimate) -> Self:
        meat = checked_or_none(state.get("meat"), (*estimate.coef.shape, estimate.k), float)
        return cls(estimate, *cls._checked(state, estimate), meat)
