"""Every batched result is that of the same fit alone, and intervals and tests hold their level."""

import numpy as np
import pytest

import manyfit as mf
from truth import close, ols

K = np.array([[0.0, 1, 0, 0], [0, 0, 1, 2]])
NEW = np.array([[1.0, 2, 4], [0, 1, 0]])


def per_fit(fit, smaller):
    bound = fit.constrain(K[:1], 1)
    records = [fit.contrast(K, 1), fit.contrast(K[0]), fit.f_test(K, 1), fit.confidence_region(K)]
    records += [fit.anova(kind) for kind in (1, 2, 3)]
    records += [fit.predict_interval(NEW, kind) for kind in ("confidence", "prediction", "simultaneous")]
    records += [mf.compare(smaller, fit)] if smaller is not None else []
    assert all(len(record.tidy()) >= np.prod(fit.shape) for record in records)
    results = [getattr(record, name) for record in records for name in record._fields if name != "terms"]
    results += [fit.se, fit.p, fit.f, fit.f_p, fit.status, fit.vcov(), fit.sigma_conf_int(), fit.vif()]
    results += [fit.standardized_coef, fit.influence().press, fit.confidence_region(K).contains([0, 0])]
    return [*results, bound.coef, bound.se, bound.rank, bound.r2, bound.estimable, bound.predict(NEW)]


def per_row(fit):
    loo = fit.influence()
    return [getattr(loo, name) for name in loo._fields[:-1]] + [fit.constrain(K, 1).resid]


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("kind", ["classical", "HC3", "cluster", "HAC", "known"])
@pytest.mark.parametrize("layout", ["stack", "groups", "responses"])
def test_batches_match_single_fits(rng, layout, kind, method):
    fits, n = 6, 40
    X, y, w = rng.normal(size=(fits, n, 3)), rng.normal(size=(fits, n)), rng.random((fits, n))
    y[rng.random(y.shape) < 0.1], w[:, 5], y[2], y[3, 4:], y[4, 7] = np.nan, 0, np.nan, np.nan, np.inf
    X[1, :, 2] = 2 * X[1, :, 1]
    X, labels = np.broadcast_to(X[1], X.shape) if layout == "responses" else X, rng.integers(0, 9, n)

    def fit_of(X, y, weights, labels, **options):
        cov = {"cluster": mf.Cluster(labels), "HAC": mf.HAC(), "known": mf.KnownSigma(2)}.get(kind, kind)
        full, small = (ols(part, y, weights=weights, cov=cov, method=method, **options) for part in (X, X[..., :1]))
        return full, small if kind in ("classical", "known") else None

    if layout == "groups":
        flat = [array.swapaxes(0, 1).reshape(fits * n, *array.shape[2:]) for array in (X, y, w)]
        batch = fit_of(*flat, labels.repeat(fits), by=np.tile(np.arange(fits), n))
    else:
        batch = fit_of(X, y, w, labels) if layout == "stack" else fit_of(X[0], y.T, w.T, labels)
    results, rows = per_fit(*batch), per_row(batch[0])
    for i in range(fits):
        alone = fit_of(X[i], y[i], w[i], labels)
        selected = (
            per_fit(*(None if fit is None else fit[i] for fit in batch)) if i < 2 else [result[i] for result in results]
        )
        for result, chosen, truth in zip(results, selected, per_fit(*alone), strict=True):
            close([result[i], chosen], [truth, truth], rtol=1e-7, atol=1e-9)
        at = {"stack": i, "groups": np.s_[i::fits], "responses": np.s_[:, i]}[layout]
        for result, truth in zip(rows, per_row(alone[0]), strict=True):
            close(result[at], truth, rtol=1e-7, atol=1e-9)


def test_empty_batches():
    fit = mf.ols(np.ones((0, 9, 3)), np.ones((0, 9)), cov="HC1")
    assert all(len(result) == 0 for result in per_fit(fit, None) + per_row(fit))


def test_coverage_size_and_power(rng):
    draws, n, coef, sigma = 40_000, 14, np.array([1, 0.5, -1, 0.8]), 1.5
    X, w = rng.normal(size=(n, 3)), rng.uniform(0.5, 2, n)
    fit = mf.ols(X, coef[0] + X @ coef[1:] + sigma * rng.normal(size=(draws, n)) / np.sqrt(w), weights=w, axis=1)

    def happens(events, chance):
        assert (abs(events.mean(axis=0) - chance) < 4 * np.sqrt(chance * (1 - chance) / draws)).all()

    def holds(record, truth):
        return (record.lower <= truth) & (truth <= record.upper)

    mean = coef[0] + NEW @ coef[1:]
    happens(np.diff(fit.conf_int(0.9) > coef[:, None])[..., 0], 0.9)
    happens(np.diff(fit.sigma_conf_int(0.8) > sigma)[..., 0], 0.8)
    happens(holds(fit.contrast(K), K @ coef), 0.95)
    happens(holds(fit.predict_interval(NEW), mean), 0.95)
    happens(
        holds(fit.predict_interval(NEW, "prediction", weights=4), mean + sigma / 2 * rng.normal(size=(draws, 2))), 0.95
    )
    happens(fit.confidence_region(K, 0.9).contains(K @ coef), 0.9)
    happens(fit.influence().outlier_p < 0.05, 0.05)
    happens(fit.f_test(K, K @ coef).p < 0.05, 0.05)
    happens(
        fit.f_test(K).p < 0.05, mf.power(np.sqrt(w)[:, None] * np.c_[np.ones(n), X], coef, sigma, K, intercept=False)
    )
    close(mf.power(X, [0 * coef, coef], [[1], [1e-9]], K), [[0.05, mf.power(X, coef, 1, K)], [0.05, 1]])

    # A simultaneous band is tightest where each fit's own error points; holding there, it holds everywhere.
    A = np.c_[np.ones(n), X]
    worst = (fit.coef - coef) @ (A.T * w @ A)
    points = worst[:, None, 1:] / worst[:, None, :1]
    stack = mf.ols(X[None], fit.fitted + fit.resid, weights=w)
    happens(holds(stack.predict_interval(points, "simultaneous"), coef[0] + points @ coef[1:]), 0.95)
