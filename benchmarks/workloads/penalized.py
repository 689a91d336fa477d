"""Ridge, the lasso and subsets. A loop over scikit-learn is timed on the first fits, and scaled to all."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import manyfit as mf

from .case import Case, job, normal, qr_flops, workload
from .in_r import InR

LOOPED_FITS = 1000
CONVERGED = 1e-13  # scikit-learn is timed at its default tolerance, and gives the truth at this one


def with_signal(X: np.ndarray, real: int = 5) -> np.ndarray:
    return X[..., :real].sum(axis=-1) + normal(*X.shape[:-1], seed=1)


def looped(ours: Callable[[], Any], model: Callable[..., Any], name: str, X: np.ndarray, y: np.ndarray) -> Case:
    count = min(len(X), LOOPED_FITS)

    def loop(**options: Any) -> list[np.ndarray]:
        return [model(**options).fit(a, b).coef_ for a, b in zip(X[:count], y[:count], strict=True)]

    return Case(
        ours=ours,
        baseline=loop,
        baseline_name=name,
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=8 * len(X) * (X.shape[-1] + 1),
        flops=qr_flops(y.size, X.shape[-1] + 1),
        baseline_share=count / len(X),
        answer=lambda coef: coef[:count, 1:],
    )


@workload("ridge", 200)
def ridge(scale: float) -> Case:
    from sklearn.linear_model import RidgeCV

    X, y, alphas = normal(1e5 * scale, 100, 10), normal(1e5 * scale, 100), np.geomspace(1e-2, 1e3, 20)
    return looped(lambda: mf.ridge(X, y, alphas).coef, partial(RidgeCV, alphas), "RidgeCV loop", X, y)


def ridge_responses(shape: tuple[int, int, int], scale: float) -> Case:
    from sklearn.linear_model import RidgeCV

    n, p, responses = shape
    X, alphas = normal(n, p), np.geomspace(0.1, 1e4, 10)
    Y = normal(n, responses * scale, seed=1) + X[:, :1] * np.linspace(0, 10, int(responses * scale))
    return Case(
        ours=lambda: mf.ridge(X, Y, alphas).coef,
        baseline=lambda: RidgeCV(alphas, alpha_per_target=True).fit(X, Y).coef_,
        baseline_name="RidgeCV",
        bytes_read=X.nbytes + Y.nbytes,
        bytes_written=16 * p * Y.shape[1],
        flops=2.0 * p * Y.shape[1] * (n * (1 + len(alphas)) + p),
        answer=lambda coef: coef[:, 1:],
    )


job("ridge-responses", ridge_responses, ((1000, 500, 20_000), (800, 300, 30_000)), lead=2.5)


@workload("lasso", 300)
def lasso(scale: float) -> Case:
    from sklearn.linear_model import Lasso

    X, y = normal(1e5 * scale, 100, 10), normal(1e5 * scale, 100)
    case = looped(lambda: mf.lasso(X, y, 0.05).coef, partial(Lasso, 0.05), "Lasso loop", X, y)
    return replace(case, truth=partial(case.baseline, tol=CONVERGED))


@workload("lasso-wide", 1)
def wide_path(scale: float) -> Case:
    from sklearn.linear_model import lasso_path

    X = normal(200, max(20_000 * scale, 10))
    y = with_signal(X)
    centred = np.asfortranarray(X - X.mean(axis=0))
    place = 20  # on the path, where the real columns have entered

    def converged() -> np.ndarray:
        penalties = mf.lasso(X, y, choose="bic").path.alphas
        return lasso_path(centred, y - y.mean(), alphas=penalties[[place]], tol=CONVERGED)[1][:, 0]

    return Case(
        ours=lambda: mf.lasso(X, y, choose="bic").path.coef,
        baseline=lambda: lasso_path(centred, y - y.mean()),
        baseline_name="lasso_path",
        bytes_read=X.nbytes,
        bytes_written=800 * X.shape[1],
        flops=200 * X.size,
        answer=lambda path: path[place, 1:],
        truth=converged,
    )


@workload("subsets", 1)
def subsets(scale: float) -> Case:
    X = normal(500, 30)
    y = with_signal(X)
    return Case(
        ours=lambda: mf.select(X, y).rss,
        baseline=InR("leaps", "regsubsets(X, y, nvmax = 30)$ress[, 1]", X=X, y=y),
        baseline_name="R's leaps",
        bytes_read=X.nbytes,
        bytes_written=0,
        flops=qr_flops(500, 31),
    )
