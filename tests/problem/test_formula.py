"""Formulas, against Formulaic's own matrices and against designs made by hand."""

import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from formulaic import model_matrix

import manyfit as mf
from libraries import LIBRARIES
from truth import close, direct_fit, ols

pytestmark = pytest.mark.portable


@pytest.fixture
def data(rng):
    n = 150
    columns = {name: rng.normal(size=n) for name in ("y", "y2", "x", "net sales")}
    columns |= {"z": rng.uniform(1, 9, n), "g": rng.choice(list("abc"), n), "h": rng.integers(4, 7, n)}
    return pd.DataFrame(columns, index=rng.integers(0, 9, n))


FORMULAS = [
    "x + z",
    "0 + g + C(h)",
    "g * C(h) * x",
    "g:x + g:z - 1",
    "g:C(h)",
    "g / x",
    "(x + z + g) ** 2",
    "C(g, contr.sum) * C(h, contr.helmert)",
    "C(h, contr.poly) + C(g, contr.treatment('b'))",
    "C(g, levels=['c', 'a', 'b']) + C(h, contr.diff)",
    "C(g, [[1, 0], [0.5, 1], [-1, 2]])",
    "poly(x, 3):g + bs(z, df=5)",
    "bs(z, df=5, include_intercept=True) + cr(x, df=4, constraints='center')",
    "log(z) + I(x**2) + {x * z} + np.tanh(x) + scale(z) + center(`net sales`)",
    "Q('net sales') + C(x > 0) + 2:z",
]


@pytest.mark.parametrize("library", ["pandas", "polars lazy", "pyarrow chunked"])
@pytest.mark.parametrize("right", FORMULAS)
def test_design_is_formulaics(data, right, library):
    matrix = model_matrix(right, data.reset_index(drop=True))
    truth = direct_fit(matrix.to_numpy(float), data.y, intercept=False)
    table = pa.table(data.reset_index(drop=True))
    fit = mf.ols(f"y ~ {right}", data if library == "pandas" else LIBRARIES[library](table))
    assert fit.names == tuple(matrix.columns)
    close(fit.coef, truth.coef, rtol=1e-7)
    close(fit.predict(LIBRARIES[library](table[7:8])), truth.fitted[7:8])


def test_dot_leaves_out_responses_and_side_columns(data):
    assert mf.ols("log(z) + y2 ~ . - h", data, by="g").names == ("Intercept", "y", "x", "net sales")


def test_several_responses(data):
    data.iloc[3, 0] = np.nan
    fit = mf.ols("y + exp(y2) ~ x + g", data)
    assert fit.nobs.tolist() == [149, 150]
    close(fit.resid[:, 1], mf.ols("exp(y2) ~ x + g", data).resid)
    assert fit.glance()["response"].tolist() == ["y", "exp(y2)"]


def test_the_callers_functions_and_values(data):
    def fitted(power):
        def smooth(values):
            return mf.bases.bspline(values / power, 4)

        assert callable(smooth)
        C, log, x = 1, "a logger", None  # noqa: F841  # none may hide a column or a built-in
        return mf.ols("y ~ smooth(z) + I(x**power) + log(z) + C(h)", data)

    fit = fitted(2)
    X = np.c_[mf.bases.bspline(data.z, 4), data.x**2, np.log(data.z), data.h == 5, data.h == 6]
    close(fit.coef, direct_fit(X, data.y).coef, rtol=1e-7)
    close(fit.predict(data[:1]), fit.fitted[:1])


def test_a_function_cannot_write_to_the_data(data):
    def spoil(values):
        values *= 2
        return values

    before = data.copy()
    with contextlib.suppress(ValueError):  # whether pandas copies or refuses depends on its version
        mf.ols("y ~ spoil(x)", data)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("right", ["g + x", "scale(x) * g", "I(x > 0) + I(g == 'a')", "C(np.where(x > 0, 1, 2)) + g"])
def test_missing_rows_stay_aligned(rng, data, right):
    data = data.assign(x=data.x.mask(rng.random(150) < 0.1), g=data.g.mask(rng.random(150) < 0.1))
    weights, complete = rng.random(150), data.notna().all(axis=1).to_numpy()
    fit = mf.ols(f"y ~ {right}", data, weights=weights, by="h")
    truth = mf.ols(f"y ~ {right}", data[complete], weights=weights[complete], by="h")
    close(fit.resid[complete], truth.resid)
    assert np.isnan(fit.resid[~complete]).all()
    close(fit.predict(data, by="h"), fit.fitted)
    with pytest.raises(ValueError, match="missing='raise'"):
        mf.ols(f"y ~ {right}", data, missing="raise")


def test_a_level_only_in_missing_rows_is_dropped(data):
    data = data.assign(y=data.y.mask(data.g == "a"))
    assert mf.ols("y ~ g", data).names == ("Intercept", "g[T.c]")


def test_groups_share_levels(data):
    fit = ols("y ~ g", data[(data.g != "c") | (data.h != 4)], by="h")
    assert fit.aliased[:, 2].tolist() == [True, False, False]
    close(np.isnan(fit.predict({"g": ["c", "b"], "h": [4, 4]}, by="h")), [True, False])


def test_arithmetic_is_in_floats():
    data = pd.DataFrame({"u": np.uint8([200, 100, 50, 3, 9]), "a": np.arange(5) > 1, "b": np.arange(5) > 2})
    data["y"] = 1 + 2.0 * data.u * data.u - 3.0 * data.a - 3.0 * data.b
    close(mf.ols("y ~ u:I(-u) + I(a + b)", data).coef, [1, -3, -2])
    close(
        mf.ols("y ~ exp10(u / 100) + I(a & ~b)", data).coef,
        mf.ols(np.c_[10 ** (data.u / 100), data.a & ~data.b], data.y).coef,
    )
    assert mf.ols("y ~ C(u // 100)", data).names[1:] == ("C(u // 100)[T.1]", "C(u // 100)[T.2]")


def test_large_integer_levels_stay_apart():
    data = {"id": 2**60 + np.array([0, 1, 0, 1]), "y": [1, 5, 3, 7]}
    close(mf.ols("y ~ C(id)", data).predict(data), [2, 6, 2, 6])


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("dtype", [pa.date32(), pa.timestamp("s"), pa.timestamp("ns"), pa.timestamp("us", "UTC")])
def test_dates_do_not_depend_on_their_storage(rng, library, dtype):
    days, y = np.arange(18_000, 18_090, 3), rng.normal(size=30)
    dates = pa.array(days.astype("M8[D]")).cast(dtype)
    data = LIBRARIES[library](
        pa.table({"t": dates, "gap": pa.array((days**2 % 7).astype("m8[D]").astype("m8[ms]")), "y": y})
    )
    month = days.astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
    close(mf.ols("y ~ days(t) + days(gap) + I(t.dt.month)", data).coef, mf.ols(np.c_[days, days**2 % 7, month], y).coef)
    for term in ("t", "gap", "I(t - gap)"):
        with pytest.raises(TypeError, match=r"dates or durations.*days\("):
            mf.ols(f"y ~ {term}", data)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "values",
    [["1,5", "2,5", "3"], ["12%", "3%", "7.5%"], ["1.5", "2", "n/a"], ["$1,200", " -4e3 ", "?"], ["1", "2", "3"]],
)
def test_numbers_in_text_are_refused(rng, library, values):
    data = LIBRARIES[library](pa.table({"price": values * 7, "y": rng.normal(size=21)}))
    with pytest.raises(ValueError, match=r"column 'price' is text.*such as '.*C\(price\)"):
        mf.ols("y ~ price", data)
    assert mf.ols("y ~ C(price)", data).rank == 3


def test_a_design_too_large_is_refused():
    n = 600_000
    data = {"y": np.zeros(n), "id": np.arange(n), "a": np.arange(n) % 900, "b": np.arange(n) // 900}
    for right in ("C(id)", "C(a):C(b)"):
        with pytest.raises(MemoryError, match="design"):
            mf.ols(f"y ~ {right}", data)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ netsales", "no column 'netsales'; did you mean 'net sales'"),
        ("y ~ log(Z)", "no column 'Z'; did you mean 'z'"),
        ("y ~ log(data)", "no column 'data'"),
        ("y ~ nothing(x)", r"calls nothing\(\)"),
        ("y ~ x +", "could not read the formula"),
        ("y ~ (x", "could not read the formula"),
        ("y ~ I(x +)", "could not read the formula"),
        ("x + z", "must have a response"),
        ("y ~ x | g", "several parts"),
        ("g ~ x", "column 'g' of data holds text"),
        ("C(h) ~ x", "response must be numeric"),
        ("y ~ log(g)", r"could not evaluate log\(g\)"),
        ("y ~ I(x.mean())", "a value for each of the 150 rows"),
        ("y ~ I(x * 1j)", "complex"),
        ("y ~ C(g, levels=['a', 'b'])", "level 'c'"),
        ("y ~ C(g, contr.treatment('q'))", "contrasts of"),
    ],
)
def test_wrong_formulas(data, formula, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mf.ols(formula, data)


def test_wrong_calls_around_a_formula(data):
    fit = mf.ols("y ~ x + g + C(h)", data)
    with pytest.raises(ValueError, match="has the level 9, which the fit does not know; its levels are 4, 5, 6"):
        fit.predict({"x": [0], "g": ["a"], "h": [9]})
    with pytest.raises(TypeError, match="column 'x' of new holds text"):
        fit.predict({"x": ["0"], "g": ["a"], "h": [4]})
    with pytest.raises(TypeError, match="new must be a frame"):
        fit.predict(np.ones((2, 5)))
    with pytest.raises(ValueError, match=r"write 0 \+"):
        mf.ols("y ~ x", data, intercept=False)
    with pytest.raises(TypeError, match="holds text, such as 'n/a'"):
        mf.ols("y ~ x", {"y": [1, 2, 3], "x": [1.5, "n/a", 2]})
    close(fit.predict({"x": [0, 0], "g": ["a", None], "h": [4.0, 4.0]}), [fit.coef[0], np.nan])
    close(fit.predict(data.iloc[3]), fit.fitted[3:4])
    assert fit.predict(data[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("code", "column"),
    [
        ("center(x) * center(x)", lambda x, z, s: (x - x.mean()) ** 2),
        ("sum(center(v) ** 2 for v in (x, z))", lambda x, z, s: (x - x.mean()) ** 2 + (z - z.mean()) ** 2),
        ("center(x * (s == 'a\"b'))", lambda x, z, s: x * (s == 'a"b') - np.mean(x * (s == 'a"b'))),
        ("x.map(lambda v: np.exp(v))", lambda x, z, s: np.exp(x)),
    ],
)
def test_every_call_of_a_transform_keeps_its_state(rng, tmp_path, code, column):
    x, z, y = rng.normal(size=(3, 30))
    data = {"x": x, "z": z, "y": y, "s": rng.choice(['a"b', "c"], 30)}
    fit, want = mf.ols(f"y ~ I({code})", data), mf.ols(column(x, z, data["s"]), y)
    fit.save(tmp_path / "fit")
    for result in (fit, mf.load(tmp_path / "fit", trust=True)):
        np.testing.assert_allclose(result.coef, want.coef)
        np.testing.assert_allclose(result.predict({name: data[name][:9] for name in data}), want.fitted[:9])
