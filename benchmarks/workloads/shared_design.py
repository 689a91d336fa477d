"""Many responses on one design."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, with_ones, workload
from .stacks import solve_normal_equations
from .truth import Dense, at, coef_and_se, some

LOOPED_FITS = 5000
BLOCK = 2000  # responses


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

    count = min(Y.shape[1], LOOPED_FITS)

    def one_by_one() -> list[np.ndarray]:
        return [np.linalg.lstsq(design[~np.isnan(y)], y[~np.isnan(y)])[0] for y in Y.T[:count]]

    def by_masked_grams() -> tuple[np.ndarray, np.ndarray]:
        """In blocks that stay in cache."""
        products, parts = (design[:, :, None] * design[:, None]).reshape(n, k * k), []
        for block in np.array_split(Y, -(-Y.shape[1] // BLOCK), axis=1):
            known = ~np.isnan(block)
            filled, grams = np.where(known, block, 0), (known.T.astype(float) @ products).reshape(-1, k, k)
            squares = np.einsum("nq,nq->q", filled, filled)
            parts.append(solve_normal_equations(grams, filled.T @ design, squares, grams[:, 0, 0]))
        coef, se = zip(*parts, strict=True)
        return np.concatenate(coef), np.concatenate(se)

    return Case(
        ours=lambda: estimates(mf.ols(X, Y)),
        baseline=one_by_one,
        baseline_name="lstsq loop",
        bytes_read=Y.nbytes,
        bytes_written=16 * k * Y.shape[1],
        flops=2 * k * Y.size,
        peers={"NumPy masked Gram matrices": by_masked_grams},
        baseline_share=count / Y.shape[1],
        answer=lambda result: result[0][:count],
    )


class Grid(NamedTuple):
    responses: int
    n: int
    k: int
    order: str = "C"


GRIDS = (Grid(200_000, 480, 4), Grid(270_000, 348, 3, "F"))


@lru_cache(1)
def grid_data(shape: Grid, scale: float) -> tuple[np.ndarray, np.ndarray]:
    count = max(shape.responses * scale, 20)
    return normal(shape.n, shape.k - 1, seed=1), normal(shape.n, count) if shape.order == "C" else normal(
        count, shape.n
    ).T


def beside_plain(X: np.ndarray, Y: np.ndarray, ours: Callable[[], Any], **others: Any) -> Case:
    k = X.shape[1] + 1
    return Case(ours, lambda: estimates(mf.ols(X, Y)), "plain", Y.nbytes, 16 * k * Y.shape[1], 2 * k * Y.size, **others)


def robust(kind: str, shape: Grid, scale: float) -> Case:
    X, Y = grid_data(shape, scale)
    labels, checked = np.arange(shape.n) * 40 // shape.n, some(Y.shape[1])
    cov, dense_se = {
        "HC3": ("HC3", lambda fit: fit.hc_se("HC3")),
        "HAC": (mf.HAC(), lambda fit: fit.hac_se(None)),
        "clusters": (mf.Cluster(labels), lambda fit: fit.sandwich_se(fit.cluster_meat(labels))),
    }[kind]
    return beside_plain(
        X,
        Y,
        lambda: estimates(mf.ols(X, Y, cov=cov)),
        answer=lambda result: result[1][checked],
        truth=lambda: [dense_se(Dense(X, Y[:, j])) for j in checked],
    )


def by_month(shape: Grid, scale: float) -> Case:
    X, Y = grid_data(shape, scale)
    month, checked = np.arange(shape.n) % 12, some(Y.shape[1])
    return beside_plain(
        X,
        Y,
        lambda: estimates(mf.ols(X[:, 0], Y, by=month)),
        answer=partial(at, (7, checked)),
        truth=lambda: coef_and_se(Dense(X[month == 7, :1], Y[month == 7, j]) for j in checked),
    )


def land_mask(shape: Grid, scale: float) -> Case:
    """Land comes in runs of 1 to 200 responses."""
    X, Y = grid_data(shape, scale)
    Y, rng = Y.astype(np.float32), np.random.default_rng(0)
    is_land = np.repeat(rng.random(Y.shape[1]) < 0.3, rng.integers(1, 200, Y.shape[1]))[: Y.shape[1]]
    is_land[0] = False
    masked = Y.copy(order="K")
    masked[:, is_land] = np.nan
    checked = np.flatnonzero(~is_land)[some(np.count_nonzero(~is_land))]
    return beside_plain(
        X,
        Y,
        lambda: estimates(mf.ols(X, masked)),
        answer=partial(at, checked),
        truth=lambda: coef_and_se(Dense(X, Y[:, j]) for j in checked),
    )


for name, most in (("HC3", 3), ("HAC", 5), ("clusters", 4)):
    job(f"responses-{name}", partial(robust, name), GRIDS, cost=most)
job("responses-by-month", by_month, GRIDS, cost=4)
job("land-mask", land_mask, GRIDS, cost=1.3)
