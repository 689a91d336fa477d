"""The estimators keep scikit-learn's contract, and agree with its own."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import manyfit as mf
from manyfit.sklearn import Lasso, LinearRegression, Ridge

pytestmark = pytest.mark.portable

EXACT = {"tol": 1e-13, "max_iter": 100_000}
PAIRS = {
    "ols": (LinearRegression, linear_model.LinearRegression, {}, {}),
    "ridge": (Ridge, linear_model.Ridge, {"alpha": 3}, {}),
    "lasso": (Lasso, linear_model.Lasso, {"alpha": 0.1}, EXACT),
    "net": (Lasso, linear_model.ElasticNet, {"alpha": 0.1, "l1_ratio": 0.4}, EXACT),
}


@parametrize_with_checks([LinearRegression(), Ridge(), Lasso()])
def test_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("columns", [1, 4])
@pytest.mark.parametrize("targets", [(), (1,), (2,)])
def test_shapes_for_a_vector_a_column_and_a_matrix_of_targets(pair, fit_intercept, columns, targets, rng):
    ours, theirs, options, exact = PAIRS[pair]
    X, y = rng.normal(size=(30, columns)), rng.normal(size=(30, *targets))
    got = ours(fit_intercept=fit_intercept, **options).fit(X, y)
    want = theirs(fit_intercept=fit_intercept, **options, **exact).fit(X, y)
    for part in (lambda model: model.coef_, lambda model: model.intercept_, lambda model: model.predict(X)):
        assert np.shape(part(got)) == np.shape(part(want))
        assert_allclose(part(got), part(want), atol=1e-9)


@pytest.mark.parametrize("kind", [LinearRegression, Ridge, Lasso])
def test_feature_names(kind):
    check_dataframe_column_names_consistency(kind.__name__, kind())
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    model = pickle.loads(pickle.dumps(kind().fit(X, y)))
    assert model.fit_.names == ("Intercept", *X.columns)
    assert_allclose(model.fit_.predict(X), model.predict(X))


@pytest.mark.parametrize("targets", [(), (3,)])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("pair", PAIRS)
def test_agrees_with_scikit_learn(rng, pair, fit_intercept, targets):
    ours, theirs, options, extra = PAIRS[pair]
    X, weights = rng.normal(1, size=(40, 4)), rng.integers(0, 4, 40)
    y = X @ rng.normal(size=(4, *targets)) + rng.normal(2, size=(40, *targets))
    got = ours(fit_intercept=fit_intercept, **options).fit(X, y, weights)
    want = theirs(fit_intercept=fit_intercept, **options, **extra).fit(X, y, sample_weight=weights)
    assert_allclose(got.coef_, want.coef_, atol=1e-7, strict=True)
    assert_allclose(got.intercept_, want.intercept_, atol=1e-7)
    assert_allclose(got.predict(X), want.predict(X), atol=1e-6, strict=True)


@pytest.mark.parametrize("method", ["auto", "svd"])
@pytest.mark.parametrize("targets", [(), (2,)])
@pytest.mark.parametrize("design", ["one-hot", "wide", "constant"])
def test_dependent_columns_get_the_least_norm(rng, design, targets, method):
    X = {
        "one-hot": OneHotEncoder(sparse_output=False).fit_transform(rng.integers(0, 3, (20, 2))),
        "wide": rng.normal(size=(20, 30)),
        "constant": np.full((20, 1), 3.0),
    }[design]
    y, new = rng.normal(5, size=(20, *targets)), rng.normal(size=(5, X.shape[1]))
    slopes = np.linalg.pinv(X - X.mean(axis=0), rcond=1e-10) @ y
    model = LinearRegression(method=method).fit(X, y)
    assert_allclose(model.predict(new), (new - X.mean(axis=0)) @ slopes + y.mean(axis=0), atol=1e-9)
    assert np.all(model.fit_.status & mf.Status.RANK_DEFICIENT)


def test_grid_search_over_a_pipeline():
    X, y = load_diabetes(return_X_y=True)
    ours, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), model), {"ridge__alpha": [1, 30, 1000]}, cv=3).fit(X, y)
        for model in (Ridge(), linear_model.Ridge())
    )
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    assert ours.best_estimator_[-1].fit_.alpha == theirs.best_params_["ridge__alpha"]


def test_the_full_fit_has_the_covariance_asked_for():
    X, y = load_diabetes(return_X_y=True)
    assert_allclose(LinearRegression(cov="HC3").fit(X, y).fit_.se, mf.ols(X, y, cov="HC3").se)


@pytest.mark.parametrize(
    ("model", "weights", "error", "text"),
    [
        (Ridge([1, 2]), None, TypeError, "alpha must be a number"),
        (Lasso(-1), None, ValueError, "alpha must be finite"),
        (LinearRegression(fit_intercept="no"), None, TypeError, "fit_intercept"),
        (LinearRegression(), [1, -1, 1], ValueError, "sample_weight"),
        (LinearRegression(), [1, np.nan, 1], ValueError, "sample_weight"),
    ],
)
def test_wrong_calls(model, weights, error, text):
    with pytest.raises(error, match=text):
        model.fit([[1], [2], [4]], [1, 2, 3], weights)
