"""What the penalised estimators have in common: layouts, bad fits, tables and errors."""

import pickle

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close, quiet

ESTIMATORS = {
    "ridge": lambda X, y, **options: mf.ridge(X, y, [0.1, 5], **options),
    "lasso": lambda X, y, **options: mf.lasso(X, y, **options),
    "bridge": lambda X, y, **options: mf.bridge(X, y, [0.1, 5], 0.5, **options),
    "pcr": lambda X, y, **options: mf.pcr(X, y, [1, 2], **options),
    "bayes": lambda X, y, **options: mf.bayes(X, y, 0, 4, 1, **options),
    "select": lambda X, y, **options: mf.select(X, y, **options).fit,
}
each = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


@each
def test_groups_from_a_formula(rng, estimator):
    data = pd.DataFrame(rng.normal(size=(90, 4)), columns=["y", "v", "a", "b"]).assign(
        g=rng.choice(list("pqr"), 90), w=rng.uniform(size=90)
    )
    data.loc[5, "a"] = np.nan
    fit = estimator("y + v ~ a + b", data, by="g", weights="w")
    part = data[data.g == "q"].dropna()
    alone = estimator(part[["a", "b"]], part.v, weights=part.w)
    close(fit.group("q")[1].coef, alone.coef, 1e-7)
    close(fit.predict(part, by="g")[:, 1], alone.predict(part), 1e-7)
    close(fit.predict(part)[1, 1], alone.coef[0] + part[["a", "b"]].to_numpy() @ alone.coef[1:], 1e-7)
    assert list(fit.tidy().columns[:4]) == ["g", "response", "term", "coef"]
    assert len(fit.glance()) == 6
    assert "6 fits of y + v ~ a + b, by g" in repr(fit)
    assert "g = q, response = v" in fit[1, 1].summary()
    close(pickle.loads(pickle.dumps(fit[1])).predict(part), fit[1].predict(part))


@each
@pytest.mark.parametrize("n", [20, 150])
def test_a_bad_fit_spoils_no_other(rng, estimator, n):
    X, y = rng.normal(size=(19, n, 3)), rng.normal(size=(19, n))
    clean = estimator(X, y, threads=1)
    X[1, 3, 0], y[2], y[3, 1:], X[4, :, 1], y[5, ::3], y[6] = np.inf, np.nan, np.nan, X[4, :, 0], np.nan, 2
    with pytest.warns(mf.FitWarning, match="1 TOO_FEW_ROWS, 1 NONFINITE"):
        fit = estimator(X, y, threads=2)
    assert np.isnan(fit.coef[1:3]).all()
    assert np.isnan(fit.predict(X[0])[1:3]).all()
    assert np.isfinite(fit.coef[3:]).all()
    np.testing.assert_array_equal(fit.coef[[0, *range(7, 19)]], clean.coef[[0, *range(7, 19)]])


@pytest.mark.parametrize("size", [1e-140, 1e140])
def test_units_do_not_matter(rng, size):
    X, y = rng.normal(size=(2, 20, 3)), rng.normal(size=(2, 20))
    for estimator, argument in ((mf.ridge, [1, 9]), (mf.pcr, [1, 2]), (mf.lasso, None)):
        plain, scaled = (estimator(X * s, y / s, argument, standardize=True) for s in (1, size))
        close(scaled.coef[:, 1:] * size**2, plain.coef[:, 1:], 1e-8)


@pytest.mark.portable
def test_paths_as_frames(rng):
    fit = mf.ridge(rng.normal(size=(2, 9, 1)), rng.normal(size=9), [1, 2, 3])
    table = fit.path.tidy().set_index(["fit0", "alpha", "term"])
    assert table.loc[(1, 2, "x0")].tolist() == [fit.path.coef[1, 1, 1], fit.path.score[1, 1]]
    assert mf.ridge([1, 2], [1, 3], 1).path is None


@pytest.mark.portable
def test_changed_rows_are_noticed(rng):
    X, y = rng.normal(size=(20, 3)), rng.normal(size=20)
    with quiet():
        fit = mf.lasso(X, y, 0.01)
    y[0] += 1
    with pytest.raises(ValueError, match="changed"):
        _ = fit.resid


@pytest.mark.portable
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X, y: mf.ridge(X, y, -1), "alpha must be finite and not negative; got -1"),
        (lambda X, y: mf.lasso(X, y, [1, np.nan]), "alpha must be finite.*nan"),
        (lambda X, y: mf.ridge(X, y, []), "at least one"),
        (lambda X, y: mf.ridge(X, y, None), "alpha must be a number"),
        (lambda X, y: mf.ridge(X, y, 1, choose="cv"), "choose must be one of"),
        (lambda X, y: mf.ridge(X, y, 1, penalty=[[1, 1], [0, 1]]), "penalty is not symmetric"),
        (lambda X, y: mf.ridge(X, y, 1, penalty=[[1, 2], [2, 1]]), "penalty is indefinite"),
        (lambda X, y: mf.ridge(X, y, 1, penalty=[1, -1e-20]), "penalty is indefinite"),
        (lambda X, y: mf.ridge(X, y, 1, penalty=np.eye(3)), r"penalty must have shape \(2, 2\)"),
        (lambda X, y: mf.lasso(X, y, l1_ratio=2), "l1_ratio"),
        (lambda X, y: mf.lasso(X, y, folds=1), "folds must be at least 2"),
        (lambda X, y: mf.bridge(X, y, 1, 0), "q must be positive"),
        (lambda X, y: mf.pcr(X, y, [1, 3]), "components must be from 0 to the 2 column"),
        (lambda X, y: mf.pcr(X, y, 0.9), "components must be an integer"),
        (lambda X, y: mf.lars(X, np.c_[y, y]), "lars is for one fit"),
        (lambda X, y: mf.bayes(X, y, [0, 0], 1, 1), "prior_mean"),
        (lambda X, y: mf.bayes(X, y, 0, np.ones((3, 3)), 1), "prior_cov is singular"),
        (lambda X, y: mf.bayes(X, y, 0, 1, 0), "sigma must be positive"),
        (lambda X, y: mf.select(X, y, criterion="r2"), "criterion must be one of"),
        (lambda X, y: mf.select(X, y, keep="x7"), "keep must hold"),
        (lambda X, y: mf.select(X, y, keep=[0, 1], max_size=1), "max_size must be at least"),
        (lambda X, y: mf.select(np.tile(X, 30), y), "at most 45 candidates.*'forward'"),
    ],
)
def test_wrong_calls(rng, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(rng.normal(size=(9, 2)), rng.normal(size=9))
