"""One fit by dense algebra on its rows. Nothing here calls manyfit."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from matrix.data import Design, offset_of
from matrix.variants import Recipe

ZERO = 1e-9  # the data are of order 1, and every dependence in them is exact
LAGS = 5


def f_tail(f, q, df):
    return special.chdtrc(q, q * f) if df == np.inf else special.fdtrc(q, df, f)


def f_quantile(level, q, df):
    return special.chdtri(q, 1 - level) / q if df == np.inf else special.fdtri(q, df, level)


def t_tail(t, df):
    return f_tail(t**2, 1, df)


def t_quantile(level, df):
    return np.sqrt(f_quantile(level, 1, df))


def span(matrix):
    """An orthonormal basis of the columns."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, values > ZERO]


def kernel(matrix):
    """An orthonormal basis of the t with ``matrix @ t = 0``."""
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return right[np.count_nonzero(values > ZERO) :].T


def pinv(matrix):
    return np.linalg.pinv(matrix, rcond=ZERO)


def residual(values, basis):
    """Of a regression on orthonormal columns."""
    return values - basis @ (basis.T @ values)


def independent_columns(matrix):
    """The rank rule: true for each column that adds to those before it."""
    basis, independent = matrix[:, :0], []
    for column in matrix.T:
        rest = residual(column, basis)
        length = np.linalg.norm(rest)
        independent.append(length > ZERO)
        if length > ZERO:
            basis = np.column_stack([basis, rest / length])
    return np.array(independent)


@dataclass(frozen=True)
class Dense:
    recipe: Recipe
    design: Design
    names: tuple  # as the fit should give them
    terms: dict  # the name of each term, and the positions of its columns
    X: np.ndarray  # (n, k), with the column of ones and the missing rows
    y: np.ndarray  # less the offset
    offset: np.ndarray
    weights: np.ndarray
    decay: np.ndarray
    clusters: tuple  # labels, for each way
    error_cov: np.ndarray | None
    rho: float | None  # of AR(1) errors
    known_sigma: float | None
    chosen: np.ndarray  # (k,): all true but for a subset
    constraints: tuple  # of pairs: a mapping of names to multiples, and its value
    min_obs: int
    identity: dict  # the columns that tell this fit in a table
    own_row: int | None = None  # of a window
    time: int | None = None  # of a window with `on`
    previous: "Dense | None" = None  # the last window that ends before this one's row

    def constrain(self, equations):
        return replace(self, constraints=(*self.constraints, *equations))

    # The rows

    @property
    def k(self):
        return self.X.shape[1]

    @cached_property
    def present(self):
        return ~np.isnan(self.X).any(axis=1) & ~np.isnan(self.y)

    @cached_property
    def used(self):
        return self.present & (self.weights > 0)

    @cached_property
    def nobs(self):
        return int(self.used.sum())

    @property
    def solved(self):
        return self.nobs >= self.min_obs

    @cached_property
    def whitener(self):
        """Takes the used rows to independent ones of equal weight."""
        if self.error_cov is not None:
            return np.linalg.inv(np.linalg.cholesky(self.error_cov[np.ix_(self.used, self.used)]))
        return np.diag(np.sqrt(self.weights * self.decay)[self.used])

    @cached_property
    def white_X(self):
        return self.whitener @ self.X[self.used]

    @cached_property
    def white_y(self):
        return self.whitener @ self.y[self.used]

    @cached_property
    def unit_ones(self):
        """The whitened column of ones, at unit length."""
        return span(self.whitener.sum(axis=1, keepdims=True))

    # The coefficients are ``origin + basis @ theta``, and theta is an ordinary fit.

    @cached_property
    def restrictions(self):
        """The constraints, and a zero for each unchosen coefficient."""
        K, value = self.design.equations(self.constraints)
        return np.r_[K, np.eye(self.k)[~self.chosen]], np.r_[value, np.zeros((~self.chosen).sum())]

    @cached_property
    def free(self):
        return kernel(self.restrictions[0])

    @cached_property
    def null_space(self):
        return self.free @ kernel(self.white_X @ self.free)

    @cached_property
    def aliased(self):
        if self.recipe.method == "svd":
            return np.zeros(self.k, bool)
        return ~independent_columns(np.r_[self.white_X, self.restrictions[0]])

    @cached_property
    def parametrisation(self):
        K, value = self.restrictions
        K, value = np.r_[K, np.eye(self.k)[self.aliased]], np.r_[value, np.zeros(self.aliased.sum())]
        return pinv(K) @ value, kernel(K)

    @cached_property
    def gram_inverse(self):
        basis = self.parametrisation[1]
        inverse = basis @ pinv(self.white_X @ basis)
        return inverse @ inverse.T

    @cached_property
    def b(self):
        """The coefficients, with 0 where aliased."""
        origin = self.parametrisation[0]
        return origin + self.gram_inverse @ self.white_X.T @ (self.white_y - self.white_X @ origin)

    @property
    def coef(self):
        return np.where(self.aliased, np.nan, self.b)

    def is_estimable(self, K):
        return (np.abs(K @ self.null_space) < ZERO).all(axis=1) & ~np.isnan(K).any(axis=1)

    def is_fixed(self, K):
        return (np.abs(K @ self.free) < ZERO).all(axis=1)

    def predict(self, columns):
        return self.estimate(self.design.matrix(columns)) + offset_of(self.recipe, columns)

    def estimate(self, K):
        return np.where(self.is_estimable(K), K @ self.b, np.nan)

    @property
    def rank(self):
        return self.free.shape[1] - self.null_space.shape[1]

    @property
    def df_resid(self):
        return self.nobs - self.rank

    @cached_property
    def white_resid(self):
        return self.white_y - self.white_X @ self.b

    @property
    def rss(self):
        return self.white_resid @ self.white_resid

    @property
    def fitted(self):
        return np.where(self.present, self.X @ self.b, np.nan)

    # The errors

    @cached_property
    def decayed_gram(self):
        """X'WD²X, which is X'WX without decay."""
        return self.white_X.T * self.decay[self.used] @ self.white_X

    @cached_property
    def sigma(self):
        return np.sqrt(self.rss / (self.decay[self.used].sum() - np.trace(self.gram_inverse @ self.decayed_gram)))

    @property
    def scale(self):
        return self.sigma if self.known_sigma is None else self.known_sigma

    @cached_property
    def sigma_df(self):
        decay = self.decay[self.used]
        return decay.sum() ** 2 / (decay**2).sum() - self.rank

    @cached_property
    def df(self):
        """Of t and F."""
        if self.known_sigma is not None:
            return np.inf
        if self.clusters:
            return min(len(set(labels[self.used])) for labels in self.clusters) - 1.0
        return self.sigma_df

    def meat(self):
        cov, n = self.recipe.cov, self.nobs
        if not self.recipe.robust:
            return self.scale**2 * self.decayed_gram
        scores = self.white_X * self.white_resid[:, None]
        if self.clusters:
            ways = [labels[self.used] for labels in self.clusters]
            same = [labels[:, None] == labels for labels in ways]
            total = sum(map(self.cluster_weights, same))
            return scores.T @ (total if len(same) == 1 else total - self.cluster_weights(same[0] & same[1])) @ scores
        if cov.startswith("HAC"):
            lags = LAGS if cov == "HAC" else math.floor(4 * (n / 100) ** (2 / 9))
            apart = np.abs(np.arange(n)[:, None] - np.arange(n))
            return scores.T @ np.maximum(1 - apart / (lags + 1), 0) @ scores
        leverage = (self.white_X @ self.gram_inverse * self.white_X).sum(axis=1)
        factor = {"HC0": 1, "HC1": n / self.df_resid, "HC2": 1 / (1 - leverage), "HC3": 1 / (1 - leverage) ** 2}[cov]
        return scores.T * factor @ scores

    def cluster_weights(self, same):
        """Of each pair of scores, given whether their rows are in the same cluster."""
        count = len(set(same.argmax(axis=1)))
        return same * count / (count - 1) * (self.nobs - 1) / self.df_resid

    @cached_property
    def V(self):
        """The covariance of `b`."""
        return self.gram_inverse @ self.meat() @ self.gram_inverse

    def standard_error(self, K):
        return np.sqrt(np.where(self.is_fixed(K), 0, (K @ self.V * K).sum(axis=1)))

    @cached_property
    def has_se(self):
        """The SVD aliases nothing, and instead gives no error for what is not estimable."""
        return self.is_estimable(np.eye(self.k)) if self.recipe.method == "svd" else ~self.aliased

    @cached_property
    def se(self):
        return np.where(self.has_se, self.standard_error(np.eye(self.k)), np.nan)

    @cached_property
    def t(self):
        return np.where(self.is_fixed(np.eye(self.k)), np.nan, self.coef / self.se)

    @property
    def p(self):
        return t_tail(self.t, self.df)

    def wald(self, K, value=0):
        """F and its degrees of freedom, over the rows of K that are neither redundant nor fixed."""
        gap, testable = self.estimate(K) - value, span(K @ self.free)
        q, covariance = testable.shape[1], testable.T @ K @ self.V @ K.T @ testable
        consistent = (np.abs(gap - testable @ testable.T @ gap) < ZERO).all()
        if q == 0 or not consistent or np.linalg.eigvalsh(covariance)[0] < 1e-12 * np.abs(covariance).max():
            return np.nan, q
        return gap @ testable @ np.linalg.solve(covariance, testable.T @ gap) / q, q
