"""Answers for a few of a workload's fits, by dense algebra."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .case import with_ones

CHECKED = 5  # fits, spread over the batch


def some(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, CHECKED).astype(int))


class Dense:
    """One fit with an intercept, on the rows where y is known."""

    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        self.known = ~np.isnan(y)
        self.design, self.y = with_ones(X.astype(float))[self.known], y.astype(float)[self.known]
        self.n, self.k = self.design.shape
        self.df = self.n - self.k
        self.bread = np.linalg.inv(self.design.T @ self.design)
        self.coef = self.bread @ (self.design.T @ self.y)
        self.resid = self.y - self.design @ self.coef
        self.rss = self.resid @ self.resid
        self.vcov = self.rss / self.df * self.bread
        self.se = np.sqrt(self.vcov.diagonal())
        self.r2 = 1 - self.rss / (self.n * self.y.var())

    @property
    def p(self) -> np.ndarray:
        from scipy.special import stdtr

        return 2 * stdtr(self.df, -np.abs(self.coef / self.se))

    @property
    def scores(self) -> np.ndarray:
        return self.design * self.resid[:, None]

    def sandwich_se(self, meat: np.ndarray) -> np.ndarray:
        return np.sqrt((self.bread @ meat @ self.bread).diagonal())

    def hc_se(self, kind: str) -> np.ndarray:
        leverage = np.einsum("nk,nk->n", self.design @ self.bread, self.design)
        scores = self.scores * {"HC1": np.sqrt(self.n / self.df), "HC3": 1 / (1 - leverage[:, None])}[kind]
        return self.sandwich_se(scores.T @ scores)

    def hac_se(self, lags: int | None) -> np.ndarray:
        lags, scores = int(4 * (self.n / 100) ** (2 / 9)) if lags is None else lags, self.scores
        meat = scores.T @ scores
        for lag in range(1, lags + 1):
            product = scores[lag:].T @ scores[:-lag]
            meat += (1 - lag / (lags + 1)) * (product + product.T)
        return self.sandwich_se(meat)

    def cluster_meat(self, labels: np.ndarray) -> np.ndarray:
        codes = np.unique(labels[self.known], return_inverse=True)[1]
        sums = np.stack([np.bincount(codes, column) for column in self.scores.T], axis=1)
        return sums.T @ sums * (len(sums) / (len(sums) - 1) * (self.n - 1) / self.df)


def coef_and_se(fits: Iterable[Dense]) -> np.ndarray:
    return np.array([(fit.coef, fit.se) for fit in fits])


def at(places: Any, result: tuple[np.ndarray, ...]) -> np.ndarray:
    """Of our `estimates`, as `coef_and_se` has them."""
    return np.stack([array[places] for array in result], axis=1)
