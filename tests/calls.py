"""Every estimator as a function of (X, y, **layout) that gives arrays, for tests of what they all promise."""

import numpy as np

import manyfit as mf


def rows_of(X):
    return np.arange(X.shape[-2])


def ols(**options):
    def call(X, y, **layout):
        fit = mf.ols(X, y, **options, **layout)
        loo = fit.influence()
        return (
            fit.coef,
            fit.status,
            fit.se,
            fit.p,
            fit.r2,
            fit.resid,
            fit.vcov(),
            loo.cooks,
            loo.dfbetas,
            fit.anova(2).f,
        )

    return call


def members(estimator, *names):
    def call(X, y, **layout):
        fit = estimator(X, y, **layout)
        fit.summary()
        return [getattr(fit, name) for name in ("coef", "status", *names)]

    return call


ESTIMATORS = {
    **{f"ols-{method}": ols(method=method) for method in ("auto", "cholesky", "svd")},
    "ols-HC3": ols(cov="HC3"),
    "ols-HAC": ols(cov=mf.HAC(2)),
    "ols-cluster": members(lambda X, y, **k: mf.ols(X, y, cov=mf.Cluster(rows_of(X) % 5, rows_of(X) // 4), **k), "se"),
    "ridge": members(lambda X, y, **k: mf.ridge(X, y, [0, 0.1, 5], **k), "df", "resid"),
    "ridge-penalty": members(lambda X, y, **k: mf.ridge(X, y, [1, 5], penalty=np.arange(X.shape[-1]), **k), "df"),
    "pcr": members(lambda X, y, **k: mf.pcr(X, y, [0, min(2, X.shape[-1])], **k), "loadings"),
    "lasso": members(lambda X, y, **k: mf.lasso(X, y, [0.01, 0.2], **k), "df", "resid"),
    "net": members(lambda X, y, **k: mf.lasso(X, y, l1_ratio=0.3, standardize=True, choose="aic", **k), "df"),
    "bridge": members(lambda X, y, **k: mf.bridge(X, y, [1, 3], 0.5, folds=2, **k), "df"),
    "bridge-convex": members(lambda X, y, **k: mf.bridge(X, y, 1, 2.5, **k), "df"),
    "bayes": members(lambda X, y, **k: mf.bayes(X, y, 1, 2, 3, **k), "se"),
    "best": members(lambda X, y, **k: mf.select(X, y, max_size=2, **k).fit, "se"),
    "backward": members(lambda X, y, **k: mf.select(X, y, search="backward", criterion="press", **k).fit, "se"),
    "mixed": members(lambda X, y, **k: mf.mixed(X, y, groups=rows_of(X) % 3, **k), "se", "df", "resid"),
    "crossed": members(lambda X, y, **k: mf.mixed(X, y, groups=[rows_of(X) % 3, rows_of(X) // 2 % 4], **k), "se"),
    "gee": members(lambda X, y, **k: mf.gee(X, y, cluster=rows_of(X) // 3, correlation="ar1", **k), "se", "resid"),
}

# These take no stack or no groups.
ON_ONE_DESIGN = {
    "window": members(lambda X, y, **k: mf.ols(X, y, window=mf.Window(7, min_obs=1), **k), "se", "forecast"),
    "decay": members(lambda X, y, **k: mf.ols(X, y, window=mf.Window(halflife=9), **k), "se"),
    "scan": lambda X, y, **k: (lambda found: (found.coef[..., None], found.status, found.p))(mf.scan(X, y, **k)),
    "stream": members(lambda X, y, **k: mf.Accumulator(**k).add(X, y).add(X[::2], y[::2]).fit(), "se"),
}
