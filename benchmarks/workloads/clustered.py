"""Mixed models."""

import warnings
from functools import partial

import numpy as np

import manyfit as mf

from .case import Case, estimates, job, normal, qr_flops, with_ones, workload
from .in_r import InR

LOOPED_FITS = 20


@workload("mixed-many", 2000)
def many(scale: float) -> Case:
    x, g = normal(300, 1), np.arange(300) // 10
    y = normal(300, 1e4 * scale) + normal(30, 1e4 * scale, seed=1)[g]
    count = min(y.shape[1], LOOPED_FITS)

    def by_statsmodels() -> list[np.ndarray]:
        from statsmodels.api import MixedLM

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [MixedLM(column, with_ones(x), g).fit().fe_params for column in y.T[:count]]

    return Case(
        ours=lambda: mf.mixed(x, y, groups=g).coef,
        baseline=by_statsmodels,
        baseline_name="MixedLM loop",
        bytes_read=y.nbytes,
        bytes_written=8 * 40 * y.shape[1],
        flops=qr_flops(y.size, 2),
        baseline_share=count / y.shape[1],
        answer=lambda coef: coef[:count],
        tolerance=1e-3,
    )


@workload("mixed-large", 20)
def large(scale: float) -> Case:
    x = normal(4 * int(125_000 * scale), 1)
    g = np.arange(len(x)) // 4
    y = normal(len(x)) + normal(len(x) // 4, seed=1)[g]
    return Case(
        ours=lambda: estimates(mf.mixed(x, y, groups=g)),
        baseline=InR("lme4", "coef(summary(lmer(y ~ x + (1 | g))))[, 1:2]", y=y, x=x[:, 0], g=g),
        baseline_name="R's lme4",
        bytes_read=3 * y.nbytes,
        bytes_written=y.nbytes // 4,
        flops=qr_flops(y.size, 3),
        answer=np.ravel,
        tolerance=1e-4,
    )


def richer(kind: str, shape: tuple[int, int, int, int], scale: float) -> Case:
    """Against a random intercept alone. The shape is responses, groups, rows in each, and the other factor's levels."""
    responses, groups, size, others = shape
    n, count = groups * size, max(2, responses * scale)
    x, g, h = normal(n), np.arange(n) // size, np.arange(n) % others
    added = x[:, None] * normal(groups, count, seed=2)[g] if kind == "slope" else normal(others, count, seed=2)[h]
    y = normal(n, count) + normal(groups, count, seed=1)[g] + 0.5 * added
    options = {"groups": g, "slopes": x} if kind == "slope" else {"groups": [g, h]}
    same = [np.equal.outer(g, g), np.equal.outer(h, h)]
    columns = [with_ones(x[:, None]), np.empty((n, 0))] if kind == "slope" else [np.ones((n, 1))] * 2
    return Case(
        ours=lambda: mf.mixed(x, y, **options),
        baseline=lambda: mf.mixed(x, y, groups=g),
        baseline_name="plain fit",
        bytes_read=y.nbytes,
        bytes_written=8 * (2 * groups + 20) * y.shape[1],
        flops=qr_flops(y.size, 2),
        answer=lambda fit: fit.se[0],
        truth=lambda: by_search(with_ones(x[:, None]), y[:, 0], same, columns),
        tolerance=1e-4,
    )


def by_search(X: np.ndarray, y: np.ndarray, same: list[np.ndarray], columns: list[np.ndarray]) -> np.ndarray:
    """REML's standard errors, from dense matrices and a general optimiser."""
    from scipy.optimize import minimize

    places = [np.tril_indices(z.shape[1]) for z in columns]

    def solve(theta: np.ndarray) -> tuple[float, np.ndarray]:
        V, values = np.eye(len(y)), iter(theta)
        for pairs, z, place in zip(same, columns, places, strict=True):
            root = np.zeros((z.shape[1],) * 2)
            root[place] = [next(values) for _ in place[0]]
            V += pairs * (z @ root @ (z @ root).T)
        factor, df = np.linalg.cholesky(V), len(y) - X.shape[1]
        r = np.linalg.qr(np.linalg.solve(factor, np.c_[X, y]), "r")
        logs = np.log(np.abs(r.diagonal()))
        se = np.linalg.norm(np.linalg.inv(r[:-1, :-1]), axis=1) * abs(r[-1, -1]) / np.sqrt(df)
        return np.log(factor.diagonal()).sum() + logs[:-1].sum() + df * logs[-1], se

    start = np.concatenate([row == column for row, column in places]).astype(float)
    return solve(minimize(lambda theta: solve(theta)[0], start).x)[1]


RICHER_SHAPES = ((2000, 30, 10, 10), (1500, 45, 8, 7))
job("mixed-slope", partial(richer, "slope"), RICHER_SHAPES, cost=8)
job("mixed-crossed", partial(richer, "crossed"), RICHER_SHAPES, cost=20)


def subjects_and_items(shape: tuple[int, int], scale: float) -> Case:
    """Each subject sees each item once, in one of four conditions."""
    subjects, items = (max(8, round(size * min(scale, 1))) for size in shape)
    s, i = np.indices((subjects, items)).reshape(2, -1)
    a, b = (s + i) % 2 - 0.5, (s + i) // 2 % 2 - 0.5
    z = np.c_[np.ones(len(s)), a, b, a * b] * [1, 0.7, 0.7, 0.7]
    y = a + (z * (normal(subjects, 4)[s] + normal(items, 4, seed=1)[i])).sum(axis=1) + normal(len(s))
    data, formula = {"y": y, "a": a, "b": b, "s": s, "i": i}, "y ~ a * b + (a * b || s) + (a * b || i)"
    return Case(
        ours=lambda: mf.mixed(formula, data),
        baseline=InR("lmerTest", f"coef(summary(lmer({formula})))[, 1:3]", **data),
        baseline_name="R's lmerTest",
        bytes_read=5 * y.nbytes,
        bytes_written=32 * (subjects + items),
        flops=qr_flops(y.size, 4 * items),
        answer=lambda fit: np.r_[fit.coef, fit.se, fit.df],
        tolerance=5e-3,
    )


job("mixed-items", subjects_and_items, ((30, 24), (40, 32)), lead=5)
