"""Rolling windows."""

from functools import partial

import numpy as np

import manyfit as mf

from .case import Case, estimates, in_numba, normal, qr_flops, with_ones, workload
from .stacks import solve_normal_equations
from .truth import Dense, at, coef_and_se, some


@workload("rolling", 10)
def rolling(scale: float) -> Case:
    size, k = 252, 5
    X, y = normal(2e6 * scale, k - 1), normal(2e6 * scale)
    design = with_ones(X)

    def by_polars_ds() -> object:
        import polars as pl
        import polars_ds as pds

        frame = pl.DataFrame({"y": y} | {f"x{j}": design[:, j] for j in range(k)})
        return frame.select(pds.rolling_lin_reg(*frame.columns[1:], target="y", window_size=size))

    def by_running_sums() -> tuple[np.ndarray, np.ndarray]:
        sums = [np.cumsum(terms, axis=0) for terms in (design[:, None] * design[..., None], design * y[:, None], y * y)]
        gram, moment, square = (total[size:] - total[:-size] for total in sums)
        return solve_normal_equations(gram, moment, square, size)

    checked = -1 - some(len(y) - size - 1)  # from the end, since the running sums leave out the first windows

    return Case(
        ours=lambda: estimates(mf.ols(X, y, window=size)),
        baseline=by_polars_ds,
        baseline_name="polars-ds, coefficients only",
        bytes_read=X.nbytes + y.nbytes,
        bytes_written=16 * k * len(y),
        flops=4 * qr_flops(len(y), k),
        peers={"NumPy running sums": by_running_sums} | in_numba("rolling", X, y, size),
        answer=partial(at, checked),
        truth=lambda: coef_and_se(Dense(X[end - size : end], y[end - size : end]) for end in len(y) + 1 + checked),
    )
