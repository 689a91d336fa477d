"""Fits a million regressions, times them and checks them against NumPy: ``python -m manyfit.demo``."""

import argparse
import sys
import time

import numpy as np

import manyfit as mf

__all__: list[str] = []

_ROWS, _PREDICTORS, _CHECKED = 32, 3, 20_000


def _main() -> int:
    parser = argparse.ArgumentParser(prog="python -m manyfit.demo", description=__doc__)
    parser.add_argument("--fits", type=int, default=1_000_000, help="how many; a million take 1.4 GB")
    fits = parser.parse_args().fits
    if fits < 1:
        parser.error(f"--fits must be at least 1; got {fits}")
    info = mf.info()
    print(f"manyfit {info.version} on {info.isa}, {info.threads} threads")
    print(f"Making {fits:,} data sets of {_ROWS} rows and {_PREDICTORS} predictors ...", flush=True)
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((fits, _ROWS, _PREDICTORS)), rng.standard_normal((fits, _ROWS))
    y += X[..., 0]

    seconds = np.inf
    for _ in range(3):
        start = time.perf_counter()
        fit = mf.ols(X, y)
        seconds = min(seconds, time.perf_counter() - start)
    print(f"Coefficients and standard errors in {seconds:.3f} s (best of 3): {fits / seconds:,.0f} fits a second")

    sample = rng.choice(fits, min(fits, _CHECKED), replace=False)
    design = np.insert(X[sample], 0, 1, axis=-1)
    inverse = np.linalg.pinv(design)
    coef = np.einsum("fkn,fn->fk", inverse, y[sample])
    resid = y[sample] - np.einsum("fnk,fk->fn", design, coef)
    se = np.sqrt((resid**2).sum(axis=1, keepdims=True) / (_ROWS - _PREDICTORS - 1) * (inverse**2).sum(axis=-1))
    miss = np.abs([fit.coef[sample] - coef, fit.se[sample] - se]).max()
    agrees = bool(miss < 1e-10)
    print(f"Largest difference from NumPy over {len(sample):,} of them: {miss:.1e} ({'ok' if agrees else 'WRONG'})")
    return 0 if agrees else 1


if __name__ == "__main__":
    sys.exit(_main())
