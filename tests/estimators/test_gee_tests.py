"""The tests and intervals of estimating equations, against Wald's formulas on statsmodels' estimates."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import manyfit as mf
from every_result import DATA
from truth import close, quiet

pytestmark = pytest.mark.portable


def design(rows):
    kinds = 1.0 * (rows["kind"].to_numpy()[:, None] == ["b", "c"])
    return np.c_[np.ones(len(rows)), rows["x"], kinds, rows[["x"]].to_numpy() * kinds]


@pytest.fixture(scope="module")
def theirs(fit):
    """At our working correlation, whose moment estimate statsmodels scales in another way."""
    working = sm.cov_struct.Exchangeable()
    working.dep_params = fit.working_corr[0, 1]
    model = sm.GEE(DATA["y"].to_numpy(), design(DATA), DATA["firm"], cov_struct=working, update_dep=False)
    return model.fit(ctol=1e-12, maxiter=500)


@pytest.fixture(scope="module")
def fit():
    return mf.gee("y ~ x * kind", DATA, cluster="firm")


def wald(theirs, K, value=0):
    gap = K @ theirs.params - value
    return gap @ np.linalg.solve(K @ theirs.cov_params() @ K.T, gap)


def test_contrast_and_f_test(fit, theirs):
    ours, want = fit.contrast("x - kind[T.c]", 0.5, 0.9), theirs.t_test(([0, 1, 0, -1, 0, 0], 0.5))
    close([ours.estimate, ours.se, ours.p], np.hstack([want.effect, want.sd[0], want.pvalue]), 1e-6)
    close([ours.lower, ours.upper], want.conf_int(0.1)[0], 1e-6)
    test, chi2 = fit.f_test("kind", 0.2), wald(theirs, np.eye(6)[2:4], 0.2)
    close([test.f, test.df_num, test.df_den, test.p], [chi2 / 2, 2, np.inf, stats.chi2.sf(chi2, 2)], 1e-6)


@pytest.mark.parametrize("kind", [1, 3])
def test_anova_tests_the_hypotheses_of_least_squares(fit, theirs, kind):
    """Those of type 1 are rows of the design's triangle, and those of type 3 are the coefficients themselves."""
    rows = np.linalg.qr(design(DATA)).R if kind == 1 else np.eye(6)
    chi2 = np.array([wald(theirs, rows[own]) for own in (slice(1, 2), slice(2, 4), slice(4, 6))])
    with quiet():
        table = fit.anova(kind)
    close(table.f * table.df, chi2, 1e-6)
    close(table.p, stats.chi2.sf(chi2, [1, 2, 2]), 1e-5, 0)
    assert np.isnan(table.ss).all()


def test_bands(fit, theirs):
    new = design(DATA[:9])
    se = np.sqrt(np.einsum("ij,jk,ik->i", new, theirs.cov_params(), new))
    band = fit.predict_interval(DATA[:9], "prediction", level=0.8)
    close(band.se, se, 1e-6)
    close(band.upper, new @ theirs.params + stats.norm.ppf(0.9) * np.sqrt(se**2 + np.mean(theirs.resid**2)), 1e-6)


def test_what_the_rows_do_not_determine_is_nan():
    data = DATA.assign(twice=2 * DATA["x"])
    with quiet():
        fit = mf.gee("y + v ~ x + twice + z", data, cluster="firm", by="site")[1, 1]
    reduced = mf.gee("v ~ x + z", data[data.site == "north"], cluster="firm")
    assert fit.estimable.tolist() == [True, False, False, True]
    close(fit.contrast("x, x + 2 * twice").se, [np.nan, reduced.se[1]], 1e-7)
    close(fit.anova().f, np.insert(reduced.anova().f, 1, np.nan), 1e-7)
    new = data[:2].assign(twice=[0.0, 1.0])
    close(fit.predict_interval(new).se, [reduced.predict_interval(new).se[0], np.nan], 1e-7)
