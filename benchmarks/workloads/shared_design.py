"""Many responses on one design, and scans."""

from functools import partial

import numpy as np

import manyfit as mf

from .case import Case, estimates, normal, with_ones, workload


def responses(order: str, scale: float) -> Case:
    n, k = 500, 10
    X, Y = normal(n, k - 1, seed=1), np.asarray(normal(n, 200_000 * scale), order=order)
    design = with_ones(X)

    def by_qr() -> tuple[np.ndarray, np.ndarray]:
        Q, R = np.linalg.qr(design)
        effects, inverse = Q.T @ Y, np.linalg.inv(R)
        rss = np.einsum("nq,nq->q", Y, Y) - np.einsum("kq,kq->q", effects, effects)
        return (inverse @ effects).T, np.sqrt(np.outer(rss / (n - k), (inverse**2).sum(axis=1)))

    name = "NumPy QR and one product"
    return Case(lambda: estimates(mf.ols(X, Y)), by_qr, name, Y.nbytes, 16 * k * Y.shape[1], 2 * k * Y.size)


workload("responses-C", 2)(partial(responses, "C"))
workload("responses-F", 2)(partial(responses, "F"))


@workload("responses-missing", 40)
def responses_with_gaps(scale: float) -> Case:
    n, k = 500, 10
    X, Y = normal(n, k - 1, seed=1), normal(n, 200_000 * scale)
    Y[np.random.default_rng(1).random(Y.shape, np.float32) < 0.05] = np.nan
    design = with_ones(X)

    def one_by_one() -> list[np.ndarray]:
        return [np.linalg.lstsq(design[kept], y[kept])[0] for y, kept in zip(Y.T, ~np.isnan(Y.T), strict=True)]

    def ours() -> np.ndarray:
        return estimates(mf.ols(X, Y))[0]

    return Case(ours, one_by_one, "lstsq per response", Y.nbytes, 16 * k * Y.shape[1], 2 * k * Y.size)


def scan(dtype: type, scale: float) -> Case:
    n, count, rng = 1000, max(1, int(200_000 * scale)), np.random.default_rng(1)
    G = rng.integers(0, 3, (n, count), np.int8) if dtype is np.int8 else normal(n, count)
    covariates, y = normal(n, 10, seed=1), normal(n)
    design = with_ones(covariates)

    def by_projection() -> tuple[np.ndarray, np.ndarray]:
        Q = np.linalg.qr(design).Q
        rest, floats = y - Q @ (Q.T @ y), G.astype(np.float64, copy=False)
        products = np.c_[rest, Q].T @ floats
        squares = np.einsum("nm,nm->m", floats, floats) - np.einsum("km,km->m", products[1:], products[1:])
        coef = products[0] / squares
        return coef, np.sqrt((rest @ rest - coef * products[0]) / (n - 12) / squares)

    def ours() -> tuple[np.ndarray, np.ndarray]:
        return estimates(mf.scan(G, y, covariates))

    return Case(ours, by_projection, "NumPy projection", G.nbytes, 16 * count, 2 * 13 * G.size)


workload("scan", 2)(partial(scan, np.float64))
workload("scan-int8", 5)(partial(scan, np.int8))
