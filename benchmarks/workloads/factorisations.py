"""manyfit.linalg."""

import numpy as np

import manyfit as mf

from .case import Case, normal, workload


@workload("pinv", 10)
def pinv(scale: float) -> Case:
    A = normal(200_000 * scale, 32, 4)
    return Case(
        lambda: mf.linalg.pinv(A),
        lambda: np.linalg.pinv(A),
        "numpy.linalg.pinv",
        A.nbytes,
        A.nbytes,
        24 * A.size,
    )


def square(side: int, scale: float) -> np.ndarray:
    return normal(side * scale**0.5, side * scale**0.5)


@workload("cholesky-2000", None)
def cholesky(scale: float) -> Case:
    from scipy import linalg

    A = square(2000, scale)
    A = A @ A.T + np.eye(len(A))
    theirs = "scipy.linalg.cholesky"
    return Case(
        lambda: mf.linalg.cholesky(A),
        lambda: linalg.cholesky(A, lower=True),
        theirs,
        A.nbytes,
        A.nbytes,
        len(A) ** 3 / 3,
    )


@workload("pivoted-qr-2000", None)
def pivoted_qr(scale: float) -> Case:
    from scipy import linalg

    A = square(2000, scale)
    return Case(
        ours=lambda: np.abs(mf.linalg.qr(A)[1].diagonal()),
        baseline=lambda: np.abs(linalg.qr(A, pivoting=True)[1].diagonal()),
        baseline_name="scipy.linalg.qr",
        bytes_read=A.nbytes,
        bytes_written=2 * A.nbytes,
        flops=8 / 3 * len(A) ** 3,
    )


@workload("svd-1000", None)
def svd(scale: float) -> Case:
    A = square(1000, scale)
    return Case(
        lambda: mf.linalg.svd(A)[1],
        lambda: np.linalg.svd(A)[1],
        "numpy.linalg.svd",
        A.nbytes,
        2 * A.nbytes,
        9 * len(A) ** 3,
    )
