"""Any input gets a right answer, a status or a clear error, from every estimator."""

import itertools
import os
from functools import partial

import numpy as np
import pytest

import manyfit as mf
from calls import ESTIMATORS, ON_ONE_DESIGN
from truth import close, quiet

ALL = ESTIMATORS | ON_ONE_DESIGN
ROUNDS = int(os.environ.get("MANYFIT_FUZZ", "1"))
NO_ESTIMATE = mf.Status.TOO_FEW_ROWS | mf.Status.NONFINITE


@pytest.fixture(autouse=True)
def _flags_are_expected():
    with quiet():
        yield


def layouts(name, rng, n, p, fits):
    yield rng.normal(size=(n, p)), rng.normal(size=n), {}, ()
    yield rng.normal(size=(n, p)), rng.normal(size=(n, fits)), {}, (fits,)
    if name in ESTIMATORS:
        yield rng.normal(size=(fits, n, p)), rng.normal(size=(fits, n)), {"intercept": False}, (fits,)
        yield rng.normal(size=(n, p)), rng.normal(size=n), {"by": np.arange(n) // 2}, ((n + 1) // 2,)


@pytest.mark.portable
@pytest.mark.parametrize("name", ALL)
def test_degenerate_shapes(rng, name):
    for n, p, fits in [*itertools.product((0, 1, 2, 9), (0, 3), (0, 40)), (0, 41, 3), (1, 41, 3)]:
        for X, y, layout, shape in layouts(name, rng, n, p, fits):
            if name in ("mixed", "crossed") and n in (1, 2):
                with pytest.raises(ValueError, match="level"):
                    ALL[name](X, y, **layout)
                continue
            coef, status, *_ = ALL[name](X, y, **layout)
            if name in ESTIMATORS:
                assert coef.shape == (*shape, p + layout.get("intercept", True))
            assert n > 0 or (status & mf.Status.TOO_FEW_ROWS).all()
            assert np.isfinite(coef[status == 0]).all()


def views(array):
    """The same values, in memory that is laid out badly."""
    yield np.flip(np.flip(array).copy())
    yield np.asfortranarray(array)
    yield np.repeat(array, 3, axis=-1)[..., ::3]
    yield array.astype(">f8")
    unaligned = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    unaligned[...] = array
    yield unaligned


@pytest.mark.parametrize("name", ALL)
def test_strides_and_alignment_change_nothing(rng, name):
    for X, y, layout, _ in itertools.islice(layouts(name, rng, 37, 3, 22), 3):
        X[..., 5, 1] = np.nan
        expected = ALL[name](X, y, **layout)
        for X_view, y_view in zip(views(X), views(y), strict=True):
            X_view.flags.writeable = y_view.flags.writeable = False
            for got, want in zip(ALL[name](X_view, y_view, **layout), expected, strict=True):
                close(got, want, 1e-6, 1e-9)
    repeated = np.broadcast_to(rng.normal(size=(37, 1)), (37, 9))
    X = rng.normal(size=(37, 2))
    close(ALL[name](X, repeated)[0], ALL[name](X, repeated.copy())[0], 1e-6, 1e-9)


EXTREMES = [0, -0.0, 5e-324, 1e-300, 1e-160, 1e160, -1e300, 1.7e308, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("seed", range(ROUNDS))
def test_extreme_values_stay_in_their_fit(name, seed):
    rng = np.random.default_rng([seed, len(name)])
    for n, p, fits in ((12, 2, 48), (int(rng.integers(4, 80)), int(rng.integers(1, 7)), 24), (9, 40, 4)):
        X, y = rng.normal(size=(fits, n, p)), rng.normal(size=(fits, n))
        clean = ESTIMATORS[name](X, y)
        for fit in range(1, fits, 2):
            target = [X[fit], X[fit, :, 0], X[fit, 0], y[fit], y[fit, :1], X[fit, :2, -1]][rng.integers(6)]
            with np.errstate(all="ignore"):
                target[...] = rng.choice(EXTREMES) * (target if rng.integers(3) else 1)
        spoilt = ESTIMATORS[name](X, y)
        for got, want in zip(spoilt, clean, strict=True):
            np.testing.assert_array_equal(got[::2], want[::2])
        coef, status = spoilt[:2]
        assert np.isnan(coef[status & NO_ESTIMATE > 0]).all()
        assert not np.isnan(coef[status == 0]).any()


def with_errors(rows):
    """Whatever gives standard errors, as a function of a stack."""
    ways = (rows % 3, rows // 4)
    yield from (partial(mf.ols, cov=cov) for cov in ("classical", "HC0", "HC3", mf.HAC(), mf.KnownSigma(1e200)))
    yield from (partial(mf.ols, cov=mf.Cluster(*ways[:count]), method="svd") for count in (1, 2))
    yield lambda X, y: mf.ols(X, y, cov="HC1").constrain("x0 = 1")
    yield lambda X, y: mf.ols(X, y).constrain("x0 + Intercept = 1")
    yield lambda X, y: mf.gls(X, y, 0.5 ** abs(rows[:, None] - rows), cov=mf.Cluster(*ways))
    yield lambda X, y: mf.ols(X[2], y.T, window=mf.Window(halflife=0.1))
    yield lambda X, y: mf.ols(X[2], y.T, window=mf.Window(halflife=4), cov="HC2").constrain("x0 = 1")
    yield lambda X, y: mf.select(X, y).fit
    yield lambda X, y: mf.scan(X[..., 0].T, y.T)
    yield lambda X, y: mf.bayes(X, y, 0, 1, 1)
    yield lambda X, y: mf.mixed(X, y, groups=ways[0])
    yield from (partial(mf.gee, cluster=ways[1], cov=cov) for cov in ("sandwich", "classical"))


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_no_estimate_or_error_is_nan_without_a_status(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(120, 12, 2)), rng.normal(size=(120, 12))
    X[::3], y[::4] = X[::3].round(), y[::4].round()
    for fit in range(1, 120, 2):
        target = [X[fit], X[fit, :, 0], X[fit, 0], y[fit], y[fit, :1], y[fit, :9]][rng.integers(6)]
        with np.errstate(all="ignore"):
            target[...] = rng.choice(EXTREMES) * (target if rng.integers(3) else 1)
    X[4, :, 0], y[4] = 5e-324 * np.sign(X[4, :, 0]), 0  # errors of 0 times a factor that overflows
    for number, estimator in enumerate(with_errors(np.arange(12))):
        result = estimator(X, y)
        sound = result.status == 0
        assert sound.any(), number
        assert not np.isnan([result.coef[sound], result.se[sound]]).any(), number
