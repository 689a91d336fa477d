"""Scans: each candidate in turn, beside the same covariates."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, with_ones, workload
from .truth import Dense, some

BLOCK = 1000  # candidates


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


class Study(NamedTuple):
    candidates: int
    responses: int
    n: int
    covariates: int

    def data(self, scale: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        G = np.random.default_rng(1).integers(0, 3, (self.n, max(20, int(self.candidates * scale))), np.int8)
        return G, normal(self.n, self.responses), normal(self.n, self.covariates, seed=1)


def with_gaps(shape: Study, scale: float) -> Case:
    G, Y, covariates = shape.data(scale)
    gappy = np.where(np.random.default_rng(2).random(Y.shape) < 0.05, np.nan, Y)
    pairs = some(G.shape[1]), some(Y.shape[1])

    def truth() -> list[tuple[float, float]]:
        fits = (Dense(np.c_[covariates, G[:, i]], gappy[:, j]) for i, j in zip(*pairs, strict=True))
        return [(fit.coef[-1], fit.se[-1]) for fit in fits]

    return Case(
        ours=lambda: estimates(mf.scan(G, gappy, covariates)),
        baseline=lambda: estimates(mf.scan(G, Y, covariates)),
        baseline_name="no gaps",
        bytes_read=G.nbytes,
        bytes_written=16 * G.shape[1] * shape.responses,
        flops=2 * G.size * (shape.responses + shape.covariates),
        answer=lambda result: np.transpose([array[pairs] for array in result]),
        truth=truth,
    )


def hits(shape: Study, scale: float) -> Case:
    from scipy.special import stdtrit

    G, Y, covariates = shape.data(scale)
    Y[:, 0] += G[:, 0]  # so that there is a hit at any scale
    level, df = 1e-5, shape.n - shape.covariates - 2

    def in_blocks() -> np.ndarray:
        Q, least_t = np.linalg.qr(with_ones(covariates)).Q, stdtrit(df, level / 2)

        def standardized(columns: np.ndarray) -> np.ndarray:
            rest = columns - Q @ (Q.T @ columns)
            return rest / np.sqrt(np.einsum("nm,nm->m", rest, rest))

        responses, least_r, found = standardized(Y), abs(least_t) / np.hypot(least_t, df**0.5), []
        for start in range(0, G.shape[1], BLOCK):
            r = standardized(G[:, start : start + BLOCK].astype(float)).T @ responses
            found.append(r[np.abs(r) > least_r])
        r = np.concatenate(found)
        return r * np.sqrt(df / (1 - r * r))

    def ours() -> Any:
        return mf.scan(G, Y, covariates, p_below=level).t

    return Case(
        ours=ours,
        baseline=in_blocks,
        baseline_name="NumPy in blocks",
        bytes_read=G.nbytes + Y.nbytes,
        bytes_written=0,
        flops=2 * G.size * shape.responses,
        answer=np.sort,
        truth=lambda: np.sort(in_blocks()),
    )


job("scan-gaps", with_gaps, (Study(50_000, 50, 500, 15), Study(40_000, 35, 700, 10)), cost=8)
job("scan-hits", hits, (Study(50_000, 2000, 500, 15), Study(70_000, 1300, 380, 8)), lead=2.5)
