"""Answers that owe nothing to manyfit: exact rational arithmetic, and NumPy one fit at a time."""

import os
import subprocess
import sys
import textwrap
import warnings
from contextlib import contextmanager
from fractions import Fraction
from types import SimpleNamespace

import mpmath
import numpy as np

import manyfit as mf

METHODS = ["auto", "qr", "cholesky", "svd"]


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.FitWarning)
        yield


def ols(*args, **options):
    """mf.ols, where flagged fits are expected."""
    with quiet():
        return mf.ols(*args, **options)


def design_of(X, intercept=True):
    X = np.asarray(X, float)
    X = X[:, None] if X.ndim == 1 else X
    return np.c_[np.ones(len(X)), X] if intercept else X


def exact_fit(X, y, weights=None, intercept=True):
    """Full-rank least squares by Gauss-Jordan elimination on fractions."""
    to_fraction = np.vectorize(Fraction, otypes=[object])
    A, b = to_fraction(design_of(X, intercept)), to_fraction(np.asarray(y, float))
    w = to_fraction(np.ones(len(b)) if weights is None else weights)
    n, k = A.shape
    table = np.c_[(A.T * w) @ A, (A.T * w) @ b, to_fraction(np.eye(k))]
    for j in range(k):
        table[j] /= table[j, j]
        for i in set(range(k)) - {j}:
            table[i] -= table[i, j] * table[j]
    coef = table[:, k]
    rss = (w * (b - A @ coef) ** 2).sum()

    def root(value):
        return float(mpmath.sqrt(mpmath.mpf(value.numerator) / value.denominator))

    se = [root(rss / (n - k) * table[j, k + 1 + j]) if n > k else np.nan for j in range(k)]
    return SimpleNamespace(coef=coef.astype(float), se=np.array(se), residual_norm=root(rss))


def direct_fit(X, y, weights=None, intercept=True):
    """A well-conditioned, full-rank fit with missing values dropped."""
    A, y = design_of(X, intercept), np.asarray(y, float)
    w = np.ones(len(y)) if weights is None else np.asarray(weights, float)
    present = ~(np.isnan(A).any(axis=1) | np.isnan(y) | np.isnan(w))
    used = present & (w > 0)
    root = np.sqrt(w[used])
    inverse = np.linalg.pinv(A[used] * root[:, None])
    coef = inverse @ (y[used] * root)
    resid = np.where(present, y - A @ coef, np.nan)
    rss = (w * resid**2)[used].sum()
    vcov = rss / (used.sum() - len(coef)) * inverse @ inverse.T
    return SimpleNamespace(
        coef=coef,
        se=np.sqrt(vcov.diagonal()),
        rss=rss,
        nobs=used.sum(),
        resid=resid,
        fitted=y - resid,
        vcov=vcov,
    )


def close(got, want, rtol=1e-9, atol=1e-11):
    assert np.shape(got) == np.shape(want)
    np.testing.assert_allclose(got, want, rtol=rtol, atol=atol)


def agrees(fit, truth):
    for name in ("coef", "se", "rss", "nobs", "resid", "fitted"):
        close(getattr(fit, name), getattr(truth, name))
    close(fit.vcov(), truth.vcov)


def same_bits(first, second):
    for name in ("coef", "se", "rss", "rank", "status", "p", "cond", "r2"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def conditioned(rng, n, k, cond):
    """A random (n, k) matrix with singular values from 1 down to 1 / cond."""
    m = min(n, k)
    left, right = np.linalg.qr(rng.normal(size=(n, m))).Q, np.linalg.qr(rng.normal(size=(k, m))).Q
    return left * np.geomspace(1, 1 / cond, m) @ right.T


def run(code, **environment):
    """In a new interpreter."""
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        "import numpy as np, manyfit as mf\n" + textwrap.dedent(code),
    ]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment, timeout=120, check=False
    )
