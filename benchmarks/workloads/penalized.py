"""Ridge, the lasso and subsets. A loop over scikit-learn is timed on the first fits, and scaled to all."""

from collections.abc import Callable
from typing import Any

import numpy as np

import manyfit as mf

from .case import Case, normal, qr_flops, workload

LOOPED_FITS = 1000


def with_signal(X: np.ndarray, real: int = 5) -> np.ndarray:
    return X[..., :real].sum(axis=-1) + normal(*X.shape[:-1], seed=1)


def looped(
    ours: Callable[[], Any], model: Callable[[], Any], name: str, X: np.ndarray, y: np.ndarray, tolerance: float
) -> Case:
    count = min(len(X), LOOPED_FITS)
    return Case(
        ours=ours,
        baseline=lambda: [model().fit(a, b).coef_ for a, b in zip(X[:count], y[:count], strict=True)],
        baseline_name=name,
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=8 * len(X) * (X.shape[-1] + 1),
        flops=qr_flops(y.size, X.shape[-1] + 1),
        baseline_share=count / len(X),
        tolerance=tolerance,
    )


@workload("ridge", 200)
def ridge(scale: float) -> Case:
    from sklearn.linear_model import RidgeCV

    X, y, alphas = normal(1e5 * scale, 100, 10), normal(1e5 * scale, 100), np.geomspace(1e-2, 1e3, 20)
    return looped(lambda: mf.ridge(X, y, alphas).coef[:, 1:], lambda: RidgeCV(alphas), "RidgeCV loop", X, y, 1e-6)


@workload("lasso", 300)
def lasso(scale: float) -> Case:
    from sklearn.linear_model import Lasso

    X, y = normal(1e5 * scale, 100, 10), normal(1e5 * scale, 100)
    return looped(lambda: mf.lasso(X, y, 0.05).coef[:, 1:], lambda: Lasso(0.05), "Lasso loop", X, y, 1)


@workload("lasso-wide", 1)
def wide_path(scale: float) -> Case:
    from sklearn.linear_model import lasso_path

    X = normal(200, max(20_000 * scale, 10))
    y = with_signal(X)
    centred = np.asfortranarray(X - X.mean(axis=0))
    return Case(
        ours=lambda: mf.lasso(X, y, choose="bic").path.coef,
        baseline=lambda: lasso_path(centred, y - y.mean()),
        baseline_name="lasso_path",
        bytes_read=X.nbytes,
        bytes_written=800 * X.shape[1],
        flops=200 * X.size,
        comparable=False,
    )


@workload("subsets", 1)
def subsets(scale: float) -> Case:
    X = normal(500, 30)
    y = with_signal(X)
    return Case(
        ours=lambda: mf.select(X, y).rss,
        baseline=0.047,
        baseline_name="R's leaps (quoted)",
        bytes_read=X.nbytes,
        bytes_written=0,
        flops=qr_flops(500, 31),
        comparable=False,
    )
