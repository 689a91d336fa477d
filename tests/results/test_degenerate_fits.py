"""What the well-behaved data of the table of members cannot reach."""

import numpy as np
import pytest

import manyfit as mf
from matrix.formulas import NEGATIVE_VARIANCE
from truth import close, design_of, ols, quiet


def test_a_robust_variance_of_zero_gives_an_error_of_zero(rng):
    """The first level has a constant response. Among so many fits, rounding falls on both sides of zero."""
    dummies, y = np.repeat(np.eye(3), 4, axis=0)[:, 1:], rng.normal(size=(12, 50))
    y[:4] = y[0]
    for cov in ("HC0", "HC1", "HC2", "HC3", mf.Cluster(np.arange(12) % 4), mf.HAC(2)):
        fit = mf.ols(dummies, y, cov=cov)
        for se in (fit.se[:, 0], fit.contrast([1, 0, 0]).se, fit.predict_interval([[0, 0]]).se[:, 0]):
            close(se, np.zeros(50), atol=1e-6)
        assert (fit.se[:, 1:] > 1e-3).all()
        assert not fit.status.any()


def test_a_negative_two_way_variance_is_flagged(rng):
    x, y, row = rng.normal(size=40), rng.normal(size=(40, 30)), np.arange(40)
    X, first, second = design_of(x), row % 5, row // 8
    weights = np.zeros((40, 40))
    for sign, labels in ((1, first), (1, second), (-1, 5 * second + first)):
        count = len(set(labels))
        weights += sign * (labels[:, None] == labels) * count / (count - 1) * 39 / 38
    inverse = np.linalg.pinv(X)
    scores = inverse * (y - X @ inverse @ y).T[:, None, :]
    variance = (scores @ weights * scores).sum(axis=-1)
    negative = (variance < 0).any(axis=-1)
    assert 0 < negative.sum() < 30

    fit = ols(x, y, cov=mf.Cluster(first, second))
    close(fit.se, np.sqrt(np.where(variance < 0, np.nan, variance)), rtol=1e-8)
    np.testing.assert_array_equal(fit.status, NEGATIVE_VARIANCE * negative)


@pytest.fixture
def nearly_collinear(rng):
    """Three designs, of which an SVD with an rtol of 1e-4 truncates the first and the last."""
    X = rng.normal(size=(3, 60, 3))
    X[::2, :, 2] = X[::2, :, 1] + 1e-6 * rng.normal(size=(2, 60))
    return X, X[..., 0] + rng.normal(size=(3, 60))


@pytest.mark.parametrize("fits", [0, slice(None, None, 2)], ids=["one", "all"])
@pytest.mark.parametrize("kind", [1, 2, 3])
def test_anova_refuses_a_truncated_svd(nearly_collinear, fits, kind):
    X, y = nearly_collinear
    with pytest.raises(ValueError, match="svd"):
        ols(X[fits], y[fits], method="svd", rtol=1e-4).anova(kind)


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_anova_is_nan_for_the_truncated_fits_of_a_batch(nearly_collinear, kind):
    X, y = nearly_collinear
    with quiet():
        table = mf.ols(X, y, method="svd", rtol=1e-4).anova(kind)
    whole = mf.ols(X[1], y[1]).anova(kind)
    assert table.df.tolist() == [[0, 0, 0], [1, 1, 1], [0, 0, 0]]
    for name in ("ss", "f", "p"):
        close(getattr(table, name), np.array([[np.nan] * 3, getattr(whole, name), [np.nan] * 3]), rtol=1e-8)


def test_a_constrained_svd_keeps_the_least_norm(rng):
    """Of two undetermined directions, the constraint settles one."""
    X, y = rng.normal(size=(20, 3)) @ rng.normal(size=(3, 5)), rng.normal(size=20)
    rest = np.linalg.pinv(design_of(X[:, 1:]), rcond=1e-9) @ (y - 0.4 * X[:, 0])
    close(ols(X, y, method="svd").constrain("x0 = 0.4").coef, np.insert(rest, 1, 0.4), rtol=1e-8)


def test_a_fixed_coefficient_has_no_dfbetas(rng):
    fit = mf.ols(rng.normal(size=(50, 20, 3)), rng.normal(size=(50, 20))).constrain("x0 = 0.4")
    assert np.isnan(fit.influence().dfbetas[..., 1]).all()


def test_compare_does_not_call_decayed_errors_classical(rng):
    X, y, window = rng.normal(size=(30, 2)), rng.normal(size=30), mf.Window(halflife=10)
    with pytest.raises(ValueError, match="classical") as refusal:
        mf.compare(ols(X[:, 0], y, window=window), ols(X, y, window=window))
    assert "these are classical" not in str(refusal.value)


def test_a_constraint_gives_a_saturated_window_with_decay_its_sigma(rng):
    """Three rows, three coefficients and one constraint."""
    X, y, decay = rng.normal(size=(3, 2)), rng.normal(size=3), 0.5 ** (np.arange(3)[::-1] / 20)
    fit = ols(X, y, window=mf.Window(halflife=20)).constrain("x1 = 0")[2]
    free = design_of(X[:, 0])
    inverse = np.linalg.inv(free.T * decay @ free)
    meat, resid = free.T * decay**2 @ free, y - free @ inverse @ (free.T * decay) @ y
    variance = decay @ resid**2 / (decay.sum() - np.trace(inverse @ meat))
    close(fit.se, np.sqrt(np.r_[variance * (inverse @ meat @ inverse).diagonal(), 0]))
    close(fit.f_test("x0").df_den, decay.sum() ** 2 / (decay**2).sum() - 2)
    assert fit.status == 0


@pytest.mark.parametrize("cov", ["classical", "HC1", mf.KnownSigma(1)], ids=str)
def test_a_window_whose_rows_have_decayed_to_nothing_is_flagged(rng, cov):
    with pytest.warns(mf.FitWarning, match="NO_RESIDUAL_DF"):
        fit = mf.ols(rng.normal(size=9), rng.normal(size=9), window=mf.Window(halflife=0.02), cov=cov)
    assert np.isnan(fit.sigma[3:]).any()
    assert (fit.status[np.isnan(fit.sigma)] != 0).all()


def test_a_fixed_coefficient_has_no_negative_variance(rng):
    row = np.arange(40)
    fit = ols(rng.normal(size=(40, 2)), rng.normal(size=(40, 200)), cov=mf.Cluster(row % 5, row // 8))
    bound = fit.constrain("x0 + x1 = 1, x0 - x1 = 0")
    assert (bound.se[:, 1:] == 0).all()
    np.testing.assert_array_equal(bound.status, NEGATIVE_VARIANCE * np.isnan(bound.se[:, 0]))
