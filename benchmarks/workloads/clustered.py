"""Mixed models."""

import warnings

import numpy as np

import manyfit as mf

from .case import Case, estimates, normal, qr_flops, with_ones, workload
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
