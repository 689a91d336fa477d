"""Bases for curves: each turns one variable into columns for `manyfit.ols`.

A basis is array-like, of shape ``(n, m)``, with no constant or vanishing column. Calling it on new values gives
their columns in the same basis. A missing value gives a row of NaN. Inside a formula, each function is known by its
bare name, and ``predict`` reuses the basis that was fitted.
"""

from manyfit._problem.bases import bspline, fourier, haar, polynomial

__all__ = ["bspline", "fourier", "haar", "polynomial"]


def __dir__() -> list[str]:
    return __all__
