"""Errors whose variances were estimated, so that each test has degrees of freedom of its own."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State, checked, checked_or_none
from manyfit._base.types import Booleans, Floats, Integers
from manyfit._inference.errors.given import GivenErrors
from manyfit._inference.errors.model import ErrorModel, RowsToPredict, TermTest
from manyfit._inference.tails import t_quantile
from manyfit._native import core
from manyfit._native.structures import HypothesisRows
from manyfit._solve.clustered import ClusteredEstimate
from manyfit._solve.estimate import EstimateByColumn
from manyfit._solve.restrictions import Restrictions


class WithSatterthwaite(ErrorModel):
    """For a combination whitened to a unit vector w, ``1 / df = 1 / residual_df + sum((w @ rate @ w) ** 2)``."""

    estimate: EstimateByColumn
    coefficient_df: Floats  # S + (k,)

    @abstractmethod
    def _parts(self) -> tuple[Floats, Floats]:
        """The rates, S + (parameters, k, k) or with each packed as its lower triangle; and `residual_df`, S."""

    def df(self, K: "Floats | None" = None) -> Floats:
        return self.coefficient_df if K is None else self._row_df(K, self.estimate.estimable(K))

    def _row_df(self, K: Floats, tested: Booleans) -> Floats:
        """A row that constraints hold has no variance to go by."""
        df = self._denominator_df(K, [HypothesisRows(1)] * len(K), tested.astype(np.int64))
        return np.where(self.estimate.fixed.holds(K), self._parts()[1][..., None], df)

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        """By default, of all the coefficients that are not aliased."""
        estimate = self.estimate
        if K is None:
            K, rank = np.eye(estimate.k), estimate.rank
        else:
            independent = estimate.fixed.independent(Restrictions(K, np.zeros(len(K))), "K")
            rank = independent.needed_count(estimate.shape) * estimate.estimable(K).all(axis=-1)
        return self._denominator_df(K, [HypothesisRows(len(K))], np.asarray(rank)[..., None])[..., 0]

    def term_df(self, terms: list[TermTest], rank: Integers) -> Floats:
        first = 0 if self.estimate.intercept else 1  # the column of [1 X] that has the first coefficient
        hypotheses = [
            HypothesisRows(
                len(own),
                core.HypothesisBasis.identity if is_marginal else core.HypothesisBasis.unit_triangle,
                tuple(column - first for column in own),
            )
            for (_, own), is_marginal in terms
        ]
        return self._denominator_df(self.estimate.hypotheses([term.columns for term in terms]), hypotheses, rank)

    @np.errstate(all="ignore")
    def critical_values(self, level: float, rows: RowsToPredict) -> Floats:
        """Each rate serves as a meat, once a multiple of the identity has made it positive definite."""
        rates, residual_df = self._parts()
        se = rows.spread(self.estimate, None)
        inverse_df = np.zeros(se.shape) + rows.per_row(1 / residual_df)
        for rate in np.moveaxis(rates, len(self.estimate.shape), 0):
            rate = _unpacked(rate, self.estimate.k) if rate.ndim == self.se.ndim else rate
            shift = 1 + np.linalg.norm(rate, axis=(-2, -1))
            shifted = rows.spread(self.estimate, rate + shift[..., None, None] * np.eye(self.estimate.k))
            inverse_df += np.where(se == 0, 0, np.square(np.square(shifted / se) - rows.per_row(shift)))
        return t_quantile(level, 1 / inverse_df, self.estimate.threads)

    def _denominator_df(self, matrix: Floats, hypotheses: list[HypothesisRows], rank: Integers) -> Floats:
        (rates, residual_df), estimate = self._parts(), self.estimate
        return core.denominator_df(
            estimate.roots,
            matrix,
            hypotheses,
            rank=rank,
            rates=rates,
            residual_df=residual_df,
            threads=estimate.threads,
        )


def _unpacked(lower: Floats, k: int) -> Floats:
    require_doubles(4 * lower.size, f"a {k} x {k} matrix for each fit")
    row, column = np.maximum.outer(np.arange(k), np.arange(k)), np.minimum.outer(np.arange(k), np.arange(k))
    return np.asarray(lower[..., row * (row + 1) // 2 + column])


@dataclass(eq=False, repr=False)
class Satterthwaite(WithSatterthwaite, GivenErrors):
    """Of a mixed model."""

    estimate: ClusteredEstimate
    coefficient_df: Floats
    # A file may lack these two.
    rates: "Floats | None"  # S + (parameters, k, k)
    residual_df: "Floats | None"  # S
    meat = None

    _BY_FIT = (*GivenErrors._BY_FIT, "coefficient_df", "rates", "residual_df")  # type: ignore[assignment]

    def _parts(self) -> tuple[Floats, Floats]:
        if self.rates is None or self.residual_df is None:
            raise ValueError("this file has degrees of freedom for the coefficients alone; fit the model again")
        return self.rates, self.residual_df

    def state(self) -> State:
        return super().state() | {"df": self.coefficient_df, "rates": self.rates, "residual_df": self.residual_df}

    @classmethod
    def from_state(cls, state: State, estimate: ClusteredEstimate, parameters: int) -> Self:
        shape, k = estimate.shape, estimate.k
        return cls(
            estimate,
            *cls._checked(state, estimate),
            checked(state["df"], (*shape, k), float),
            checked_or_none(state.get("rates"), (*shape, parameters, k, k), float),
            checked_or_none(state.get("residual_df"), shape, float),
        )
