"""Peers in Numba, on all cores: the normal equations by Cholesky, with standard errors, for any k.

Only the comparison needs Numba. This folder has no __init__.py, so that asv, which imports every package, passes it by.
"""

import numba
import numpy as np

serial = numba.njit(fastmath=True, inline="always")
parallel = numba.njit(fastmath=True, parallel=True)


@serial
def add_rows(gram: np.ndarray, X: np.ndarray, y: np.ndarray, row: np.ndarray, sign: float) -> None:
    """To the lower half of the Gram matrix of [1 X y]."""
    size = len(row)
    for i in range(len(y)):
        for j in range(size - 2):
            row[j + 1] = X[i, j]
        row[size - 1] = y[i]
        for a in range(size):
            value = sign * row[a]
            for b in range(a + 1):
                gram[a, b] += value * row[b]


@serial
def solve(gram: np.ndarray, work: np.ndarray, coef: np.ndarray, se: np.ndarray) -> None:
    """`work` is (2, size, size), for the factor and its inverse."""
    k, lower, inverse = len(coef), work[0], work[1]
    rss = 0.0
    for a in range(k + 1):
        for b in range(a + 1):
            total = gram[a, b]
            for c in range(b):
                total -= lower[a, c] * lower[b, c]
            if b < a:
                lower[a, b] = total * inverse[b, b]
            elif a < k:
                inverse[a, a] = 1 / np.sqrt(total)
            else:
                rss = total
    variance = rss / (gram[0, 0] - k)
    for b in range(k):
        square, estimate = inverse[b, b] ** 2, inverse[b, b] * lower[k, b]
        for a in range(b + 1, k):
            total = 0.0
            for c in range(b, a):
                total -= lower[a, c] * inverse[b, c]
            inverse[b, a] = total * inverse[a, a]
            square += inverse[b, a] ** 2
            estimate += inverse[b, a] * lower[k, a]
        coef[b], se[b] = estimate, np.sqrt(variance * square)


@parallel
def runs(X: np.ndarray, y: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A fit for each run of rows between two edges."""
    fits, size, parts = len(edges) - 1, X.shape[1] + 2, numba.get_num_threads()
    coef, se = np.empty((fits, size - 1)), np.empty((fits, size - 1))
    for part in numba.prange(parts):
        gram, work, row = np.empty((size, size)), np.empty((2, size, size)), np.ones(size)
        for fit in range(fits * part // parts, fits * (part + 1) // parts):
            gram.fill(0)
            add_rows(gram, X[edges[fit] : edges[fit + 1]], y[edges[fit] : edges[fit + 1]], row, 1.0)
            solve(gram, work, coef[fit], se[fit])
    return coef, se


def stack(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return runs(X.reshape(y.size, -1), y.ravel(), np.arange(0, y.size + 1, y.shape[1]))


def sorted_groups(X: np.ndarray, y: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return runs(X, y, np.r_[0, np.flatnonzero(keys[1:] != keys[:-1]) + 1, len(keys)])


@parallel
def coded_groups(X: np.ndarray, y: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows in any order, with codes 0, 1, 2, ..."""
    fits, size, parts = codes.max() + 1, X.shape[1] + 2, numba.get_num_threads()
    grams, coef, se = np.zeros((parts, fits, size, size)), np.empty((fits, size - 1)), np.empty((fits, size - 1))
    for part in numba.prange(parts):
        row = np.ones(size)
        for i in range(len(y) * part // parts, len(y) * (part + 1) // parts):
            add_rows(grams[part, codes[i]], X[i : i + 1], y[i : i + 1], row, 1.0)
    for part in numba.prange(parts):
        work = np.empty((2, size, size))
        for fit in range(fits * part // parts, fits * (part + 1) // parts):
            for other in range(1, parts):
                for a in range(size):
                    for b in range(a + 1):
                        grams[0, fit, a, b] += grams[other, fit, a, b]
            solve(grams[0, fit], work, coef[fit], se[fit])
    return coef, se


@parallel
def rolling(X: np.ndarray, y: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """By adding each row to running sums and subtracting it later."""
    n, size, parts = len(y), X.shape[1] + 2, numba.get_num_threads()
    coef, se = np.empty((n, size - 1)), np.empty((n, size - 1))
    coef[: window - 1], se[: window - 1] = np.nan, np.nan
    for part in numba.prange(parts):
        gram, work, row = np.zeros((size, size)), np.empty((2, size, size)), np.ones(size)
        begin = max(n * part // parts, window - 1)
        add_rows(gram, X[begin - window + 1 : begin], y[begin - window + 1 : begin], row, 1.0)
        for i in range(begin, n * (part + 1) // parts):
            add_rows(gram, X[i : i + 1], y[i : i + 1], row, 1.0)
            solve(gram, work, coef[i], se[i])
            add_rows(gram, X[i - window + 1 : i - window + 2], y[i - window + 1 : i - window + 2], row, -1.0)
    return coef, se
