"""The random effects of mixed models, and what they add to the fitted values."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.plain_data import State, checked, conform, require
from manyfit._base.types import Array, Floats, Shape, take_fits
from manyfit._native.rows import Rows
from manyfit._problem.random_factors import Factor, FactorRows


def count_parameters(factors: tuple[Factor, ...]) -> int:
    """The variances and covariances."""
    return sum(q * (q + 1) // 2 for factor in factors for q in Counter(factor.terms).values())


class RandomEffects(NamedTuple):
    factors: tuple[Factor, ...]
    cov: list[Floats]  # for each factor, S + (q, q)
    blups: list[Floats]  # for each factor, S + (levels, q)

    def take(self, fits: Array) -> "RandomEffects":
        shape = self.cov[0].shape[:-2]
        cov, blups = ([take_fits(array, shape, fits) for array in arrays] for arrays in (self.cov, self.blups))
        return RandomEffects(self.factors, cov, blups)

    def state(self) -> State:
        return {"factors": [factor.state() for factor in self.factors], "cov": self.cov, "blups": self.blups}

    @classmethod
    def from_state(cls, state: Any, shape: Shape, trust: bool) -> "RandomEffects":
        conform(state, {"factors": [dict], "cov": [np.ndarray], "blups": [np.ndarray]}, "the random effects")
        factors = tuple(Factor.from_state(own, trust) for own in state["factors"])
        require(factors, "there is no grouping factor")
        cov, blups = [], []
        for factor, own_cov, own_blups in zip(factors, state["cov"], state["blups"], strict=True):
            q = len(factor.effects)
            cov.append(checked(own_cov, (*shape, q, q), float))
            blups.append(checked(own_blups, (*shape, len(factor.labels[0]), q), float))
        return cls(factors, cov, blups)

    def rows_of(self, rows: Rows) -> list[FactorRows]:
        """The fitted rows carry each factor's codes, and then the columns of its effects."""
        columns = iter(rows.clusters)
        return [FactorRows(own, next(columns), np.array([next(columns) for _ in own.effects])) for own in self.factors]

    @np.errstate(all="ignore")
    def added_at(self, found: list[FactorRows], rows: Rows) -> Floats:
        """(n, *batch), for rows that go with these fits."""
        total = np.zeros((rows.n, *rows.batch))
        group = np.zeros(rows.n, np.int64) if rows.groups is None else rows.groups.group_of_row(rows.n)
        for own, blups in zip(found, self.blups, strict=True):
            if not blups.size:
                continue
            table, known = blups.reshape(-1, *rows.batch, *blups.shape[-2:]), np.flatnonzero(own.codes >= 0)
            for a, column in enumerate(own.z):
                picked = table[..., a][group[known], ..., own.codes[known]]
                total[known] += picked * column[known].reshape(-1, *[1] * len(rows.batch))
        return total
