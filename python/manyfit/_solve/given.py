"""Lines and estimates that the core gives as finished arrays, with no triangle behind them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from manyfit._base.plain_data import State, checked, checked_or_none
from manyfit._base.status import ABOVE_EVERY_STATUS, Status
from manyfit._base.types import Array, Booleans, Floats, Integers, Shape, take_fits
from manyfit._native import core
from manyfit._native.structures import FittedModel, Roots
from manyfit._problem.problem import Problem
from manyfit._solve.estimate import Estimate, Line, NewRows

_UNSOLVED = (Status.TOO_FEW_ROWS | Status.NONFINITE).value
_LEAST_EXACT_RSS = 1e-290  # below this a square has lost digits to underflow, so it cannot vouch for the rows


@dataclass(eq=False, repr=False, kw_only=True)
class GivenLine(Line):
    intercept: bool
    threads: int
    coef: Floats
    counted: Integers  # nobs
    status: Array
    # S + (p + 1,), of [X y]. The line passes through it, which spares the digits that a large one would cost.
    mean: "Floats | None" = None
    rss: "Floats | None" = None  # S: what the rows must give again

    _BY_FIT: ClassVar[tuple[str, ...]] = ("coef", "counted", "status", "mean", "rss")

    @property
    def nobs(self) -> Integers:
        return self.counted

    @cached_property
    def solved(self) -> Booleans:
        has_numbers = ~np.isnan(self.coef).all(axis=-1) | (self.k == 0)
        return np.asarray((self.status & _UNSOLVED == 0) & has_numbers)

    def take(self, fits: Array) -> Self:
        arrays = {name: getattr(self, name) for name in self._BY_FIT}
        taken: Any = {name: take_fits(array, self.shape, fits) for name, array in arrays.items() if array is not None}
        return replace(self, **taken)

    def state(self) -> State:
        return {"nobs" if name == "counted" else name: getattr(self, name) for name in self._BY_FIT}

    @classmethod
    def from_state(cls, state: State, problem: Problem, shape: Shape) -> Self:
        return cls(intercept=problem.intercept, threads=0, **cls._checked(state, problem, shape))

    @classmethod
    def _checked(cls, state: State, problem: Problem, shape: Shape) -> State:
        return {
            "coef": checked(state["coef"], (*shape, len(problem.names)), float),
            "counted": checked(state["nobs"], shape, np.int64),
            "status": checked(state["status"], shape, np.uint16, ABOVE_EVERY_STATUS),
            "mean": checked_or_none(state["mean"], (*shape, problem.predictors + 1), float),
            "rss": checked_or_none(state["rss"], shape, float),
        }

    def fitted_model(self, *, with_root: bool = False) -> FittedModel:
        level = self.coef[..., :1] if self.intercept and self.mean is None else np.zeros((*self.shape, 1))
        line = np.concatenate([level, self.coef[..., int(self.intercept) :]], axis=-1)
        line[np.isnan(line)] = 0  # aliased
        line[~self.solved] = np.nan
        rss = np.zeros(self.shape) if self.rss is None else self.rss
        return FittedModel(
            origin=np.zeros(line.shape) if self.mean is None else self.mean,
            coef=line,
            residual_norm=np.sqrt(np.where((rss > _LEAST_EXACT_RSS) & (rss < np.inf), rss, np.nan)),
            nobs=self.nobs,
            root=None,
            intercept=self.intercept,
            triangular=False,
        )

    def predict(self, new: NewRows) -> None:
        model = self.fitted_model(with_root=new.spread is not None)
        core.predict(new.rows, model, mean=new.mean, spread=new.spread, meat=new.meat, threads=self.threads)


@dataclass(eq=False, repr=False, kw_only=True)
class GivenEstimate(GivenLine, Estimate):
    """Of full rank. Its root times `root_unit` is that of a covariance, in the caller's coordinates."""

    covariance_root: Floats  # S + (k, k); NaN in the columns of aliased coefficients

    _BY_FIT = (*GivenLine._BY_FIT, "covariance_root")

    def __post_init__(self) -> None:
        self.rank = np.asarray(self.k * self.solved)
        self.residual_norm = np.broadcast_to(np.nan, self.shape)

    @classmethod
    def _checked(cls, state: State, problem: Problem, shape: Shape) -> State:
        k = len(problem.names)
        root = checked(state["covariance_root"], (*shape, k, k), float)
        return super()._checked(state, problem, shape) | {"covariance_root": root}

    @property
    def root_unit(self) -> Floats:
        """S."""
        return np.ones(self.shape)

    @cached_property
    def root(self) -> Floats:
        root = np.where(self.aliased[..., None, :], 0, self.covariance_root)
        root /= self.root_unit[..., None, None]
        return root

    @property
    def roots(self) -> Roots:
        return Roots(given=self.root)

    def estimable(self, combinations: Floats) -> Booleans:
        return np.repeat(self.solved[..., None], len(combinations), axis=-1)

    def fitted_model(self, *, with_root: bool = False) -> FittedModel:
        return super().fitted_model()._replace(root=self.root if with_root else None)
