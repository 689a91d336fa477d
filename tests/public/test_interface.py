"""The public surface, which may grow and never shrinks or changes."""

import importlib
import inspect
from operator import attrgetter

import numpy as np
import pytest

import manyfit as mf

pytestmark = pytest.mark.portable

LAYOUT = "intercept=True, axis=0, dim=None, missing='drop', threads=None, progress=False"
SHARED = f"by=None, weights=None, {LAYOUT}"
PARTIAL = "*, intercept=True, by=None, weights=None, threads=None"
OLS = (
    "X, y=None, /, *, data=None, by=None, window=None, weights=None, intercept=True, axis=0, dim=None, "
    "cov='classical', missing='drop', method='auto', rtol=None, min_obs=None, only=None, threads=None, progress=False"
)
CHUNK = "self, X, y=None, by=None, weights=None, *, data=None, axis=0, dim=None, missing='drop'"
SIGNATURES = {
    "ols": OLS,
    "Window": "size=None, *, on=None, min_obs=None, halflife=None",
    "Cluster": "labels, labels2=None",
    "AR1": "on=None, df='satterthwaite'",
    "HAC": "lags=None",
    "KnownSigma": "sigma",
    "load": "path, *, trust=False",
    "info": "",
    "scan": "candidates, y, covariates=None, *, data=None, dim=None, p_below=None, missing_value=None, weights=None, "
    "threads=None, progress=False",
    "gls": "X, y=None, error_cov=<required>, *, data=None, by=None, weights=None, intercept=True, axis=0, "
    "dim=None, cov='classical', missing='drop', min_obs=None, threads=None, progress=False",
    "compare": "*fits",
    "power": "X, coef, sigma, K, *, alpha=0.05, intercept=True",
    "partial_out": f"Z, controls, {PARTIAL}",
    "partial_corr": f"X, {PARTIAL}",
    "alias_matrix": f"X, omitted, {PARTIAL}",
    "adjust_p": "p, method='bh', *, n_tests=None, axis=None, dim=None",
    "ridge": f"X, y=None, alpha=<required>, *, data=None, penalty=None, standardize=False, choose='loo', {SHARED}",
    "lasso": f"X, y=None, alpha=None, *, data=None, l1_ratio=1.0, standardize=False, choose='cv', folds=5, {SHARED}",
    "bridge": f"X, y=None, alpha=<required>, q=<required>, *, data=None, standardize=False, choose='cv', "
    f"folds=5, {SHARED}",
    "pcr": f"X, y=None, components=<required>, *, data=None, standardize=False, {SHARED}",
    "lars": f"X, y=None, *, data=None, {SHARED}",
    "bayes": f"X, y=None, prior_mean=<required>, prior_cov=<required>, sigma=<required>, *, data=None, {SHARED}",
    "select": f"X, y=None, *, data=None, criterion='fpe', search='best', max_size=None, keep=(), {SHARED}",
    "mixed": f"X, y=None, *, data=None, groups=None, slopes=None, reml=True, by=None, weights=None, {LAYOUT}",
    "gee": (
        f"X, y=None, *, data=None, cluster, time=None, correlation='exchangeable', cov='sandwich', by=None, {LAYOUT}"
    ),
    "Accumulator": "intercept=True, *, threads=None",
    "Accumulator.add": CHUNK,
    "Accumulator.remove": CHUNK,
    "Accumulator.merge": "self, other",
    "Accumulator.fit": "self, *, cov='classical', method='qr', rtol=None, min_obs=None",
    "Accumulator.save": "self, path",
    "Fit.conf_int": "self, level=0.95",
    "Fit.sigma_conf_int": "self, level=0.95",
    "Fit.predict": "self, new, *, by=None",
    "Fit.predict_interval": "self, new, kind='confidence', *, level=0.95, by=None, weights=1",
    "Fit.contrast": "self, c, value=0, level=0.95",
    "Fit.f_test": "self, K, value=0",
    "Fit.constrain": "self, K, value=0",
    "Fit.anova": "self, type=1",
    "Fit.confidence_region": "self, which=None, level=0.95",
    "Fit.tidy": "self, *, backend=None, terms=None, level=None, adjust=None, nulls=False",
    "Fit.table": "self, *fields, terms=None, backend=None",
    "Fit.to_xarray": "self, *fields",
    "Fit.residual_tests": "self",
    "Fit.response": "self, name",
    "Fit.glance": "self, *, backend=None",
    "Fit.group": "self, key",
    "Fit.save": "self, path",
    "linalg.qr": "A, pivoting=True, mode='reduced', *, threads=None",
    "linalg.cholesky": "A, *, threads=None",
    "linalg.svd": "A, *, threads=None",
    "linalg.pinv": "A, rtol=None, *, threads=None",
    "linalg.lstsq": "A, b, method='svd', rtol=None, *, threads=None",
    "linalg.null_space": "A, rtol=None",
    "linalg.sherman_morrison": "A_inv, u, v, *, threads=None",
    "bases.polynomial": "x, degree",
    "bases.bspline": "x, df, *, degree=3",
    "bases.fourier": "x, period, harmonics",
    "bases.haar": "x, levels",
}
MODULES = {
    "manyfit": "Accumulator Cluster Fit FitWarning HAC KnownSigma Status Window adjust_p alias_matrix bases bayes "
    "bridge compare gee gls info lars lasso linalg load mixed ols partial_corr partial_out pcr plot power ridge scan "
    "select AR1",
    "manyfit.linalg": "cholesky lstsq null_space pinv qr sherman_morrison svd",
    "manyfit.bases": "bspline fourier haar polynomial",
    "manyfit.dask": "ols tidy to_xarray",
    "manyfit.sklearn": "Lasso LinearRegression Ridge",
    "manyfit.plot": "added_variable coefficients confidence_ellipse criterion diagnostics fitted_line leverage "
    "normal_qq path pvalue_qq residuals rolling scale_location volcano",
}

X, Y = np.random.default_rng(0).normal(size=(60, 3)), np.random.default_rng(1).normal(size=60)
GROUPS = np.arange(60) // 5
RESULT = "glance group keys names response save shape status summary table tidy to_xarray"
BATCH = f"{RESULT} coef nobs predict"
SCAN = f"{RESULT} coef conf_int se t p log10p nobs df_resid n_tests"
PENALIZED = f"{BATCH} df fitted path resid rss"
CLUSTERED = f"{BATCH} conf_int estimable fitted log10p p rank resid se sigma t vcov"
FIT = (
    f"{CLUSTERED} adj_r2 aic aliased anova bic cond confidence_region constrain contrast df_resid estimable f f_p "
    "f_test forecast fpe hat_matrix influence loglik null_space predict_interval r2 residual_tests rss sigma_conf_int "
    "standardized_coef tss vif"
)
MEMBERS = {
    "ols": (lambda: mf.ols(X, Y), FIT),
    "ar1": (lambda: mf.gls(X, Y, mf.AR1()), f"{FIT} df rho"),
    "residual_tests": (
        lambda: mf.ols(X, Y).residual_tests(),
        "durbin_watson breusch_pagan breusch_pagan_p skew kurtosis jarque_bera jarque_bera_p tidy to_xarray",
    ),
    "influence": (
        lambda: mf.ols(X, Y).influence(),
        "leverage loo_resid loo_sigma standardized studentized outlier_p cooks dffits covratio loo_coef dfbeta dfbetas "
        "press tidy to_xarray",
    ),
    "anova": (lambda: mf.ols(X, Y).anova(), "terms df df_den ss f p tidy to_xarray"),
    "contrast": (lambda: mf.ols(X, Y).contrast("x0"), "estimate se t p log10p lower upper estimable tidy to_xarray"),
    "f_test": (lambda: mf.ols(X, Y).f_test("x0"), "f df_num df_den p tidy to_xarray"),
    "region": (lambda: mf.ols(X, Y).confidence_region(), "center matrix contains boundary tidy to_xarray"),
    "interval": (lambda: mf.ols(X, Y).predict_interval(X), "mean se se_prediction lower upper tidy to_xarray"),
    "scan": (lambda: mf.scan(X, Y), SCAN),
    "hits": (lambda: mf.scan(X, Y, p_below=0.5), f"{SCAN} candidate"),
    "compare": (lambda: mf.compare(mf.ols(X[:, 0], Y), mf.ols(X, Y)), "df ss f p lr lr_p tidy to_xarray"),
    "ridge": (lambda: mf.ridge(X, Y, 1), f"{PENALIZED} alpha"),
    "lasso": (lambda: mf.lasso(X, Y, 1), f"{PENALIZED} alpha"),
    "bridge": (lambda: mf.bridge(X, Y, 1, 1.5), f"{PENALIZED} alpha"),
    "path": (lambda: mf.lasso(X, Y).path, "alphas coef score tidy to_xarray"),
    "pcr": (lambda: mf.pcr(X, Y, 1), f"{PENALIZED} components loadings explained_variance_ratio"),
    "pcr path": (lambda: mf.pcr(X, Y, [1, 2]).path, "components coef score tidy to_xarray"),
    "lars": (lambda: mf.lars(X, Y), f"{RESULT} alphas coef"),
    "bayes": (lambda: mf.bayes(X, Y, 0, np.eye(4), 1), f"{BATCH} se vcov conf_int"),
    "select": (lambda: mf.select(X, Y), f"{RESULT} chosen criterion fit nobs rss score subsets"),
    "mixed": (
        lambda: mf.mixed(X, Y + GROUPS, groups=GROUPS),
        f"{CLUSTERED} anova contrast f_test predict_interval aic bic blups df icc levels loglik re_cov re_names reml",
    ),
    "gee": (
        lambda: mf.gee(X, Y, cluster=GROUPS),
        f"{CLUSTERED} anova contrast f_test n_clusters predict_interval times working_corr",
    ),
    "info": (mf.info, "version isa available_isas threads tidy to_xarray"),
    "Accumulator": (mf.Accumulator, "add remove merge fit save"),
    "Window": (mf.Window, "size on min_obs halflife"),
    "basis": (lambda: mf.bases.polynomial(Y, 2), "names shape"),
}


def public(names):
    return {name for name in names if not name.startswith("_")}


def parameters(function):
    plain = [own.replace(annotation=own.empty) for own in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(plain))[1:-1]


@pytest.mark.parametrize("name", MODULES)
def test_modules(name):
    module = importlib.import_module(name)
    assert public(dir(module)) == public(module.__all__) == set(MODULES[name].split())
    assert all(hasattr(module, member) for member in module.__all__)


def test_the_package_holds_nothing_else():
    assert public(vars(mf)) <= {*mf.__all__, "dask", "demo", "sklearn"}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    assert parameters(attrgetter(name)(mf)) == SIGNATURES[name]


def test_dask_takes_the_same_arguments():
    assert parameters(importlib.import_module("manyfit.dask").ols) == OLS


@pytest.mark.parametrize("name", MEMBERS)
def test_members(name):
    make, members = MEMBERS[name]
    assert public(dir(make())) == set(members.split())


def test_status_values_are_those_in_stored_files():
    names = "RANK_DEFICIENT ILL_CONDITIONED NO_RESIDUAL_DF TOO_FEW_ROWS NONFINITE UNIT_LEVERAGE NOT_CONVERGED BOUNDARY"
    names += " NEGATIVE_VARIANCE NOT_IDENTIFIED"
    assert dict(mf.Status.__members__) == {"OK": 0} | {name: 2**bit for bit, name in enumerate(names.split())}
