"""What results and inference may ask of a solver, whichever it was."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Booleans, Floats, Integers, Shape
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, Roots
from manyfit._solve.restrictions import NOTHING_FIXED, Fixed


class NewRows(NamedTuple):
    """Rows to predict at, and where to write. Leading axes are those of the fits."""

    rows: Rows
    tolerance: list[float]  # of the rank rule, for each of their columns
    mean: Floats
    spread: "Floats | None" = None  # for the standard error of each mean, at unit scale
    meat: "Floats | None" = None  # S + (k, k), behind those


# The columns of [1 X] that come before a term, and its own. Each list ascends, and leaves out the first.
TermColumns = tuple[list[int], list[int]]


class Line(ABC):
    """Coefficients, and the fitted values that they give. Each array starts with the batch shape S."""

    coef: Floats  # S + (k,); NaN where aliased, and for a fit without estimates
    status: Array  # S
    threads: int
    intercept: bool

    @property
    @abstractmethod
    def nobs(self) -> Integers: ...

    @property
    @abstractmethod
    def solved(self) -> Booleans:
        """S: the fits that have estimates."""

    @property
    def shape(self) -> Shape:
        return self.status.shape

    @property
    def k(self) -> int:
        return int(self.coef.shape[-1])

    @abstractmethod
    def fitted_model(self, *, with_root: bool = False) -> FittedModel:
        """For a second pass over the rows."""

    def second_pass_model(self, *, with_root: bool = False) -> FittedModel:
        """The same, for the core alone: it may leave out arrays that the core can make as each fit comes up."""
        return self.fitted_model(with_root=with_root)

    @abstractmethod
    def predict(self, new: NewRows) -> None:
        """NaN at a row that the fit does not determine."""

    @abstractmethod
    def take(self, fits: Array) -> Self:
        """The fits at those flat positions."""

    @abstractmethod
    def state(self) -> State: ...


class Estimate(Line):
    """A line with a covariance, ``scale**2 * root.mT @ meat @ root``, whose other factors an error model gives.

    `root` may be in *shifted* coordinates, those of the columns less a point near their means, where a large mean
    costs no digits. *Whitened* coordinates are those after it, in which the covariance is ``scale**2 * meat``.
    """

    rank: Array  # S
    residual_norm: Floats  # S: the root of the weighted residual sum of squares that sums of squares add up to
    absorbed_df: "int | Integers" = 0  # taken by effects that have no coefficient
    fixed: Fixed = NOTHING_FIXED

    @cached_property
    def df_resid(self) -> Integers:
        df = np.asarray(self.nobs - self.rank)
        df -= self.absorbed_df
        df *= self.solved
        return df

    @cached_property
    def aliased(self) -> Booleans:
        """S + (k,)."""
        return np.isnan(self.coef) & self.solved[..., None]

    @property
    @abstractmethod
    def root(self) -> Floats:
        """S + (k, k): ``root.mT @ root`` is the inverse Gram matrix, or whatever the solver has in its place."""

    @property
    @abstractmethod
    def roots(self) -> Roots:
        """For the core, which finds each root as it needs it, with no matrix kept for each fit."""

    @abstractmethod
    def estimable(self, combinations: Floats) -> Booleans:
        """S + (q,): the rows of a (q, k) matrix that are orthogonal to the null space."""


class EstimateByColumn(Estimate):
    """An estimate that can say what each column adds, for an analysis of variance."""

    @abstractmethod
    def by_term(self, terms: list[TermColumns], scale: Floats, meat: "Floats | None") -> dict[str, Array]:
        """``df``, ``ss`` and ``f``, each S + (terms,)."""

    @abstractmethod
    def hypotheses(self, terms: list[TermColumns]) -> Floats:
        """S + (the terms' columns, k): the combinations that `by_term` tests, with zeros for an aliased column."""
