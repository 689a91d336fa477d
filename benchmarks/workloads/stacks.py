"""Stacks of equal designs, and single fits."""

from dataclasses import replace
from functools import partial

import numpy as np

import manyfit as mf

from .case import Case, estimates, in_numba, job, normal, qr_flops, with_ones, workload


def solve_normal_equations(
    gram: np.ndarray, moment: np.ndarray, y_square: np.ndarray, n: int | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    inverse = np.linalg.inv(gram)
    coef = (inverse @ moment[..., None])[..., 0]
    variance = (y_square - np.einsum("fk,fk->f", coef, moment)) / (n - gram.shape[-1])
    return coef, np.sqrt(variance[:, None] * np.einsum("fkk->fk", inverse))


def batched_normal_equations(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    moment = (design.mT @ y[..., None])[..., 0]
    return solve_normal_equations(design.mT @ design, moment, np.einsum("fn,fn->f", y, y), y.shape[-1])


def normal_equations(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    coef, se = solve_normal_equations((design.T @ design)[None], (y @ design)[None], (y @ y)[None], len(y))
    return coef[0], se[0]


def stack(fits: int, n: int, k: int, scale: float) -> Case:
    X, y = normal(fits * scale, n, k - 1), normal(fits * scale, n)
    design = with_ones(X)
    return Case(
        ours=lambda: estimates(mf.ols(X, y)),
        baseline=lambda: batched_normal_equations(design, y),
        baseline_name="NumPy normal equations",
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=16 * len(X) * k,
        flops=qr_flops(y.size, k),
        peers=in_numba("stack", X, y),
    )


workload("stack-small", 10)(partial(stack, 1_000_000, 32, 4))
workload("stack-medium", 5)(partial(stack, 50_000, 256, 10))
workload("stack-wide", 2)(partial(stack, 10_000, 400, 25))


@workload("p-values", 10)
def p_values(scale: float) -> Case:
    from copy import copy

    from scipy.special import stdtr

    fit = mf.ols(normal(1e6 * scale, 32, 3), normal(1e6 * scale, 32))
    minus_t = -np.abs(fit.coef / fit.se)
    return Case(
        ours=lambda: copy(fit).p,  # a copy has not cached it
        baseline=lambda: 2 * stdtr(28, minus_t),
        baseline_name="scipy.special.stdtr",
        bytes_read=2 * minus_t.nbytes,
        bytes_written=minus_t.nbytes,
        flops=0,
    )


def one_fit(n: int, k: int, calls: int, scale: float) -> Case:
    rows = n if calls > 1 else max(2 * k, n * scale)
    X, y = normal(rows, k - 1), normal(rows)
    design = with_ones(X)

    def by_statsmodels() -> tuple[np.ndarray, np.ndarray]:
        from statsmodels.api import OLS

        fit = OLS(y, design).fit()
        return fit.params, fit.bse

    return Case(
        ours=lambda: estimates(mf.ols(X, y)),
        baseline=lambda: np.linalg.lstsq(design, y),
        baseline_name="numpy.linalg.lstsq",
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=16 * k,
        flops=qr_flops(y.size, k),
        peers={"statsmodels": by_statsmodels}
        if calls > 1
        else {"NumPy normal equations": lambda: normal_equations(design, y)},
        calls=calls,
        answer=lambda result: result[0],
        truth=lambda: np.linalg.lstsq(design, y)[0],
    )


def wide_fit(shape: tuple[int, int], scale: float) -> Case:
    case = one_fit(*shape, 1, scale)
    ((name, call),) = case.peers.items()
    return replace(case, baseline=call, baseline_name=name, peers={case.baseline_name: case.baseline})


workload("tall", 8)(partial(one_fit, 2_000_000, 50, 1))
job("wide", wide_fit, ((10_000, 1_000), (14_000, 700)), lead=0.6)
workload("single", 1)(partial(one_fit, 100, 5, 2000))


@workload("influence", 5)
def influence(scale: float) -> Case:
    n, k = 32, 4
    X, y = normal(200_000 * scale, n, k - 1), normal(200_000 * scale, n)
    design = with_ones(X)

    def ours() -> tuple[np.ndarray, ...]:
        loo = mf.ols(X, y).influence()
        return loo.leverage, loo.studentized, loo.cooks

    def closed_forms() -> tuple[np.ndarray, ...]:
        solved = design @ np.linalg.inv(design.mT @ design)
        leverage = np.einsum("fnk,fnk->fn", solved, design)
        resid = y - (design @ (solved.mT @ y[..., None]))[..., 0]
        rss, share = np.einsum("fn,fn->f", resid, resid)[:, None], resid**2 / (1 - leverage)
        studentized = resid / np.sqrt((1 - leverage) * (rss - share) / (n - k - 1))
        return leverage, studentized, share * leverage / (1 - leverage) * ((n - k) / k / rss)

    return Case(ours, closed_forms, "NumPy closed forms", X.nbytes + y.nbytes, 3 * y.nbytes, 2 * qr_flops(y.size, k))
