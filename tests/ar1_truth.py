"""AR(1) errors by dense algebra, for one fit of full rank. Nothing here calls manyfit."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

STEP = 1e-3  # of the finite differences, which are then good to about 1e-4


def series(rng, rho, steps, count):
    """(steps, count), stationary from the first row."""
    shocks = rng.normal(size=(steps, count))
    shocks[0] /= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=0)


@dataclass(frozen=True)
class DenseAr1:
    X: np.ndarray  # with any column of ones
    y: np.ndarray
    times: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_present(cls, X, y, times, weights):
        used = ~np.isnan(y) & (weights > 0)
        return cls(X[used], y[used], times[used], weights[used])

    @property
    def df_resid(self):
        return len(self.y) - self.X.shape[1]

    def correlation(self, rho):
        return rho ** np.abs(self.times[:, None] - self.times) / np.sqrt(np.outer(self.weights, self.weights))

    def solve(self, rho):
        """The coefficients, the rss, the log-determinants of the criterion, and the covariance over sigma squared."""
        root = np.linalg.cholesky(self.correlation(rho))
        X, y = np.linalg.solve(root, self.X), np.linalg.solve(root, self.y)
        q, r = np.linalg.qr(X)
        inverse = np.linalg.inv(r)
        coef = inverse @ q.T @ y
        log_det = 2 * np.log(np.abs(np.r_[root.diagonal(), r.diagonal()])).sum()
        return coef, ((y - X @ coef) ** 2).sum(), log_det, inverse @ inverse.T

    def loglik(self, rho):
        _, rss, log_det, _ = self.solve(rho)
        return -(self.df_resid * (np.log(2 * np.pi * rss / self.df_resid) + 1) + log_det) / 2

    def vcov(self, rho):
        _, rss, _, unscaled = self.solve(rho)
        return unscaled * rss / self.df_resid

    def df(self, rho, K):
        """Satterthwaite's, of each row of K, from the Hessian in atanh(rho) and log(sigma)."""
        log_sigma = np.log(self.solve(rho)[1] / self.df_resid) / 2
        criterion, variance = np.empty((3, 3)), np.empty((3, 3, len(K)))
        for i, j in np.ndindex(3, 3):
            _, rss, log_det, unscaled = self.solve(np.tanh(np.arctanh(rho) + (i - 1) * STEP))
            scale = np.exp(2 * (log_sigma + (j - 1) * STEP))
            criterion[i, j] = (self.df_resid * np.log(scale) + log_det + rss / scale) / 2
            variance[i, j] = scale * (K @ unscaled * K).sum(axis=1)
        first, second = np.array([-0.5, 0, 0.5]), np.array([1, -2, 1])
        mixed = first @ criterion @ first
        hessian = [[second @ criterion[:, 1], mixed], [mixed, second @ criterion[1]]]
        gradient = np.array([first @ variance[:, 1], first @ variance[1]])
        return 2 * variance[1, 1] ** 2 / (gradient * np.linalg.solve(hessian, gradient)).sum(axis=0)

    def joint_df(self, rho, K):
        """Fai and Cornelius's, as lmerTest has it."""
        df = self.df(rho, np.linalg.eigh(K @ self.vcov(rho) @ K.T)[1].T @ K)
        if len(K) == 1:
            return df[0]
        mean = (df / (df - 2)).sum()
        return 2.0 if (df <= 2).any() else 2 * mean / (mean - len(K))
