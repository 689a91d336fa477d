"""Against statsmodels, on each route through the rows. The table of members has the variants."""

import numpy as np
import pytest
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.stattools import durbin_watson, jarque_bera

import manyfit as mf
from truth import close, design_of, direct_fit, ols

FIELDS = ("durbin_watson", "breusch_pagan", "breusch_pagan_p", "jarque_bera", "jarque_bera_p", "skew", "kurtosis")


def expected(X, y, weights):
    used = ~np.isnan(y) & (weights > 0)
    e = (direct_fit(X, y, weights).resid * np.sqrt(weights))[used]
    return [durbin_watson(e), *het_breuschpagan(e, design_of(X)[used])[:2], *jarque_bera(e)]


@pytest.mark.parametrize(("n", "p", "count"), [(9, 1, 3), (200, 3, 40), (30_000, 2, 2), (300, 45, 2)])
@pytest.mark.parametrize("layout", ["one", "responses", "stack"])
def test_each_shape(rng, n, p, count, layout):
    X, weights = rng.normal(size=(n, p)) + 5, rng.uniform(0.5, 2, n) * (np.arange(n) % 7 != 3)
    Y = rng.standard_t(9, (n, count)) * (1 + 0.01 * X[:, :1]) + X[:, :1]
    Y[[0, n // 2], 1] = np.nan
    if layout == "stack":
        fit = mf.ols(np.broadcast_to(X, (count, n, p)), Y.T, weights=weights)
    else:
        fit = mf.ols(X, Y if layout == "responses" else Y[:, 1], weights=weights)
    tests = fit.residual_tests()
    close(
        [np.ravel(getattr(tests, name))[int(layout != "one")] for name in FIELDS], expected(X, Y[:, 1], weights), 1e-7
    )


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_do_not_matter(rng, scale):
    x, y = rng.normal(size=(2, 50))
    tests = mf.ols(x * scale, y * scale).residual_tests()
    close([getattr(tests, name) for name in FIELDS], expected(x, y, np.ones(50)))


def test_a_fit_without_residuals_is_nan(rng):
    x = rng.normal(size=20)
    tests = ols(x, np.c_[np.full(20, 3.0), np.full(20, np.nan), x**2]).residual_tests()
    for name in FIELDS:
        assert np.isnan(getattr(tests, name)).tolist() == [True, True, False]


@pytest.mark.parametrize("fit", [mf.ols, lambda x, y: mf.gls(x, y, mf.AR1())], ids=["ols", "AR1"])
def test_rows_that_have_changed_are_refused(rng, fit):
    x, y = rng.normal(size=(2, 50))
    result = fit(x, y)
    y[7] += 1
    with pytest.raises(ValueError, match="changed"):
        result.residual_tests()
