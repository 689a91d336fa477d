"""``data=``, offsets and responses given apart, in every estimator."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import manyfit as mf
from truth import close, direct_fit

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    columns = {name: rng.normal(size=90) for name in ("x", "z", "o")} | {"g": rng.choice(list("abc"), 90)}
    data = pd.DataFrame(columns | {"firm": np.arange(90) % 9}, [f"s{row}" for row in range(90)])
    return data.assign(y=data.x + data.o + data.firm + rng.normal(size=90), o=data.o.mask(data.index == "s4"))


# Each takes the formula, and y or the frame, then keywords.
ESTIMATORS = {
    "ols": mf.ols,
    "gls": lambda *given, **k: mf.gls(*given, error_cov=np.eye(90) + 0.2, **k),
    "ridge": lambda *given, **k: mf.ridge(*given, alpha=[1, 9], **k),
    "lasso": mf.lasso,
    "bridge": lambda *given, **k: mf.bridge(*given, alpha=2, q=1.5, **k),
    "pcr": lambda *given, **k: mf.pcr(*given, components=2, **k),
    "bayes": lambda *given, **k: mf.bayes(*given, prior_mean=0, prior_cov=4, sigma=1, **k),
    "select": lambda *given, **k: mf.select(*given, **k).fit,
    "gee": lambda *given, **k: mf.gee(*given, cluster="firm", **k),
    "mixed": lambda formula, *given, **k: mf.mixed(f"{formula} + (1 | firm)", *given, **k),
    "accumulator": lambda *given, **k: mf.Accumulator().add(*given, **k).fit(),
    "lars": mf.lars,
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_frame_and_the_response_may_come_either_way(data, name):
    call = ESTIMATORS[name]
    truth = call("y ~ x + z + g", data)
    for fit in (call("y ~ x + z + g", data=data), call("~ x + z + g", data.y, data=data.drop(columns="y"))):
        assert fit.names == truth.names
        np.testing.assert_array_equal(fit.coef, truth.coef)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_offset_leaves_the_response_and_joins_the_predictions(data, name, tmp_path):
    call, offset, before = ESTIMATORS[name], (data.o + 2 * data.z).to_numpy(), data.copy()
    fit = call("y ~ x + offset(o) + g + offset(2 * z)", data)
    truth = call("y ~ x + g", data.assign(y=data.y - offset))
    close(fit.coef, truth.coef, 1e-7)
    pd.testing.assert_frame_equal(data, before)
    if name != "lars":
        fit.save(tmp_path / "fit")
        for result in (fit, mf.load(tmp_path / "fit", trust=True)):
            close(result.predict(data), truth.predict(data) + offset, 1e-7)
    if name not in ("lars", "accumulator", "bayes"):
        close(fit.fitted, truth.fitted + offset, 1e-7)
        close(fit.resid, data.y - fit.fitted, 1e-7)


def test_a_model_with_an_offset_is_nested_in_one_with_its_column(data):
    data = data.dropna()
    free = mf.ols("y ~ x + o", data)
    close(mf.compare(mf.ols("y ~ x + offset(o)", data), free).f, [free.f_test("o = 1").f])


def test_responses_apart_in_each_shape(data, rng):
    Y, names = rng.normal(size=(90, 6)), [f"gene {j}" for j in range(6)]
    truth = np.array([direct_fit(np.c_[data.x, data.g == "b", data.g == "c"], y).coef for y in Y.T])
    frame = pd.DataFrame(Y, data.index, names)
    for given, axis in [(Y, 0), (Y.T, 1), (frame, 0), (frame.T, 1), (pl.from_pandas(frame), 0)]:
        close(mf.ols("~ x + g", given, data=data, axis=axis).coef, truth)
    close(mf.ols("~ x + g", pa.table(frame.T.reset_index(drop=True)), data=data, axis=1).coef, truth)
    close(mf.ols("~ x + g", Y.T.reshape(2, 3, 90), data=data, axis=-1).coef, truth.reshape(2, 3, 4))
    close(mf.ols("~ x + g", frame.T, data=data, axis=1).response("gene 4").coef, truth[4])


def test_responses_whose_labels_contradict_the_datas_are_refused(data, rng):
    frame = pd.DataFrame(rng.normal(size=(90, 2)), data.index[::-1])
    with pytest.raises(ValueError, match="index"):
        mf.ols("~ x", frame, data=data)
    for by_row in (frame.T, pl.from_pandas(frame.T)):
        with pytest.raises(ValueError, match="columns"):
            mf.ols("~ x", by_row, data=data, axis=1)


def test_the_rows_of_responses_by_row_may_be_labelled_anywhere(rng):
    data = pd.DataFrame({"x": rng.normal(size=9), "id": list("abcdefghi"), "mate": list("ihgfedcba")})
    values = rng.normal(size=(2, 9))
    numbered, named = pd.DataFrame(values), pd.DataFrame(values, columns=data.id)
    truth = [direct_fit(data.x.to_numpy(), y).coef for y in values]
    for responses, samples in [
        (numbered, data),
        (named, data),
        (named, data.set_index(["mate", "id"])),
        (named, data.set_axis(2 * data.index)),
        (named, pl.from_pandas(data).lazy()),
        (pl.DataFrame(values), data.set_index("id")),
    ]:
        close(mf.ols("~ x", responses, data=samples, axis=1).coef, truth)
    backwards = data[["x", "id"]][::-1]
    for responses, samples in [
        (numbered, backwards),
        (numbered.iloc[:, ::-1], data),
        (named, backwards),
        (named, pl.from_pandas(backwards).lazy()),
    ]:
        with pytest.raises(ValueError, match="the columns of y are"):
            mf.ols("~ x", responses, data=samples, axis=1)


@pytest.mark.parametrize(
    ("labels", "columns"),
    [
        (np.arange(2000.0, 2005), range(2000, 2005)),
        (pd.date_range("2020-01-01", periods=5, tz="Asia/Tokyo"),) * 2,
        (pd.to_timedelta(range(5), "D"),) * 2,
        (pd.date_range("2020-01-01", periods=5), [f"2020-01-0{day}" for day in range(1, 6)]),
    ],
)
def test_labels_of_any_type_are_compared(labels, columns):
    data = pd.DataFrame({"x": [1.0, 2, 4, 8, 9], "when": labels}, 2 * np.arange(5))
    responses = pd.DataFrame([[1.0, 3, 2, 5, 4]], columns=columns)
    close(mf.ols("~ x", responses, data=data, axis=1).coef[0], direct_fit(data.x.to_numpy(), responses.iloc[0]).coef)
    with pytest.raises(ValueError, match="in another order"):
        mf.ols("~ x", responses, data=data[::-1], axis=1)
    with pytest.raises(ValueError, match="in another order"):
        mf.ols(data.x.to_numpy(), responses, weights=responses.iloc[0].iloc[::-1], axis=1)


def test_weights_whose_labels_contradict_the_responses_are_refused(rng):
    data, Y = {"x": rng.normal(size=4)}, pd.DataFrame(rng.uniform(1, 2, (4, 2)), list("abcd"), ["u", "v"])
    for responses, weights, axis in [(Y, Y[["v", "u"]], 0), (Y.T, Y.T[::-1], 1), (Y.T, Y[::-1].T, 1)]:
        with pytest.raises(ValueError, match="in another order"):
            mf.ols("~ x", responses, data=pl.DataFrame(data), weights=weights, axis=axis)


def test_a_dot_leaves_out_responses_and_candidates_that_are_given_apart(data):
    data = data[["y", "x", "z"]]
    for responses in (data.y, data[["y"]]):
        assert mf.ols("~ .", responses, data=data).names == ("Intercept", "x", "z")
    close(mf.scan(data[["z"]], data.y, "~ .", data=data).coef, mf.ols("y ~ x + z", data).coef[2:])


def test_a_kept_term_may_be_spaced_as_it_was_typed(data):
    assert np.isfinite(mf.select("y ~ z + I(x**2)", data, keep="I(x**2)").fit.se[-1])


def test_a_scans_covariates_may_be_a_formula(data, rng):
    candidates, data = rng.integers(0, 3, (90, 4)), data.assign(w=rng.uniform(1, 2, 90))
    found = mf.scan(candidates, data.y, "~ I(x^2) + g + offset(o)", data=data, weights="w")
    for j, column in enumerate(candidates.T):
        truth = direct_fit(np.c_[data.x**2, data.g == "b", data.g == "c", column], data.y - data.o, data.w)
        close([found.coef[j], found.se[j]], [truth.coef[-1], truth.se[-1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mf.ols("y ~ x"), "pass it as data="),
        (lambda d: mf.ols("~ x", data=d), "must have a response"),
        (lambda d: mf.ols("y ~ x", d.y, data=d), "has a response, and y was given"),
        (lambda d: mf.ols("~ x", "y", data=d), "left of the ~"),
        (lambda d: mf.ols("~ x", np.ones((89, 2)), data=d), "90 rows"),
        (lambda d: mf.ols("y ~ x + offset(g)", d), "text"),
        (lambda d: mf.ols("y ~ x + offset(poly(z, 2))", d), "must be one column"),
        (lambda d: mf.ols("y ~ x + offset(o)", d, missing="raise"), "missing values"),
        (lambda d: mf.ols("y ~ x + offset(o)", d).predict(d[["x"]]), "no column 'o'"),
        (lambda d: mf.scan(d[["z"]], d.y, "~ x"), "pass it as data="),
        (lambda d: mf.scan(d[["z"]], d.y, "y ~ x", data=d), "no left side"),
        (lambda d: mf.ridge("y ~ x", data=d), "alpha"),
    ],
)
def test_wrong_calls(data, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(data)
