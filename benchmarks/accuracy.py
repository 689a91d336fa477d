"""Correct digits on NIST's linear regressions: python -m benchmarks.accuracy FOLDER.

FOLDER holds the .dat files of the NIST Statistical Reference Datasets for linear least squares. Peers are imported
where they are used, since asv loads every module in this folder without them.
"""

import argparse
import re
import warnings
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

import manyfit as mf

from .workloads.case import with_ones

HEADER_LINES = 60


def read_set(path: Path) -> tuple[np.ndarray, np.ndarray, bool, np.ndarray]:
    """X, y, whether there is an intercept, and the certified coefficients."""
    lines = path.read_text().splitlines()
    certified = {
        int(match[1]): float(match[2])
        for match in re.finditer(r"^\s*B(\d+)\s+(\S+)", "\n".join(lines[:HEADER_LINES]), re.MULTILINE)
    }
    y, *columns = np.loadtxt(lines[HEADER_LINES:], unpack=True)
    if len(columns) == 1:  # a polynomial; each power is rounded once
        columns = [[float(Fraction(x) ** power) for x in columns[0]] for power in certified if power > 0]
    return np.transpose(columns), y, 0 in certified, np.array(list(certified.values()))


def design(X: np.ndarray, intercept: bool) -> np.ndarray:
    return with_ones(X) if intercept else X


def by_exact_arithmetic(X: np.ndarray, y: np.ndarray, intercept: bool) -> np.ndarray:
    import mpmath

    with mpmath.workdps(100):
        A = mpmath.matrix(design(X, intercept).tolist())
        return np.array(list(mpmath.lu_solve(A.T * A, A.T * mpmath.matrix(y.tolist()))), float)


def by_manyfit(method: str, X: np.ndarray, y: np.ndarray, intercept: bool) -> np.ndarray:
    return mf.ols(X, y, intercept=intercept, method=method).coef


def by_statsmodels(X: np.ndarray, y: np.ndarray, intercept: bool) -> np.ndarray:
    from statsmodels.api import OLS

    return OLS(y, design(X, intercept)).fit().params


def by_scikit_learn(X: np.ndarray, y: np.ndarray, intercept: bool) -> np.ndarray:
    from sklearn.linear_model import LinearRegression

    model = LinearRegression(fit_intercept=intercept).fit(X, y)
    return np.r_[model.intercept_, model.coef_] if intercept else model.coef_


SOLVERS: dict[str, Callable[[np.ndarray, np.ndarray, bool], np.ndarray]] = {
    "exact": by_exact_arithmetic,
    **{method: partial(by_manyfit, method) for method in ("auto", "qr", "cholesky", "svd")},
    "NumPy": lambda X, y, intercept: np.linalg.lstsq(design(X, intercept), y)[0],
    "statsmodels": by_statsmodels,
    "scikit-learn": by_scikit_learn,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.dat"))
    if not paths:
        parser.error("the folder holds no .dat files")
    warnings.simplefilter("ignore")
    print(f"| set | {' | '.join(SOLVERS)} |\n|{'---|' * (len(SOLVERS) + 1)}")
    for path in paths:
        X, y, intercept, certified = read_set(path)
        errors = [np.nan_to_num(abs(solve(X, y, intercept) / certified - 1), nan=1).max() for solve in SOLVERS.values()]
        print(f"| {path.stem} | {' | '.join(f'{abs(np.log10(np.clip(error, 1e-15, 1))):.1f}' for error in errors)} |")


if __name__ == "__main__":
    main()
