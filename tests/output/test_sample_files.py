"""Files that a release wrote, which every later one must open whole. They must never be written again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from every_result import DATA, RESULTS, RIGHT, assert_same
from truth import close, ols

pytestmark = pytest.mark.portable

HERE = Path(__file__).parent
SOME = DATA[:60]

# As the first release saved them, each in format1/ under its name.
FORMAT_1 = {
    "clustered": lambda: ols(f"v ~ {RIGHT}", DATA, by="site", cov=mf.Cluster("firm")),
    "newey-west": lambda: ols(f"y + v ~ {RIGHT}", DATA, cov=mf.HAC(2))[1],
    "constrained": lambda: ols(f"y ~ {RIGHT}", DATA, cov=mf.KnownSigma(2)).constrain("x + z = 1"),
    "decayed": lambda: ols("y ~ x + z", SOME, window=mf.Window(halflife=9, min_obs=8))[::10],
    "subset": lambda: mf.select(f"y ~ {RIGHT}", DATA, by="site", criterion="bic").fit,
    "two-way": RESULTS["negative variance"],
}
FORMAT_2 = [name for name in RESULTS if name not in ("lasso", "bridge")]  # which are of ridge's kind

# Code that the first release read in its own way, as format1/code.npz: -(z > 0) was "not", and lag() crossed groups.
OLD_CODE = "y ~ I(-(z > 0) * x) + lag(x) + center(z) + bs(x, df=4) + I(kind == 'b'):z + days(day)"
# As format2-formulas/code.npz, with a lag, and as the accumulator.npz beside it.
NEW_CODE = "log(y) ~ ns(x, 2) + relevel(kind, 'b') + cut(z, 3) + I(x^2 - mean(x)) + offset(z / 10)"


def version_of(path):
    with np.load(path) as file:
        return json.loads(file["header"].tobytes())["version"]


@pytest.mark.parametrize("name", FORMAT_1)
def test_a_file_of_the_first_release_gives_what_a_new_fit_does(name):
    old, new = mf.load(HERE / "format1" / f"{name}.npz"), FORMAT_1[name]()
    assert_same(old, new, 1e-8, 1e-10)
    close(old.f_test("x = 1").p, new.f_test("x = 1").p, 1e-7)
    close(old.predict_interval(SOME).upper, new.predict_interval(SOME).upper, 1e-8)
    assert "dropped" not in old.summary()
    if name in ("constrained", "decayed", "subset"):
        assert_same(old.constrain("Intercept = 2"), new.constrain("Intercept = 2"), 1e-8, 1e-10)


@pytest.mark.parametrize("name", FORMAT_2)
def test_a_sample_of_each_kind_gives_what_a_new_result_does(name):
    old, new = mf.load(HERE / "format2" / f"{name.replace(' ', '-')}.npz"), RESULTS[name]()
    tolerance = (5e-3, 1e-4) if "mixed" in name else (1e-7, 1e-9)  # a search stops near its optimum
    assert_same(old, new, *tolerance)
    pd.testing.assert_frame_equal(old.table("status"), new.table("status"))
    assert old.summary().splitlines()[-3:] == new.summary().splitlines()[-3:]
    if hasattr(new, "predict"):
        close(old.predict(SOME), new.predict(SOME), *tolerance)
    if name in ("gee", "visits", "weighted mixed", "ar1"):
        close(old.anova().p, new.anova().p, *tolerance)


def test_a_sample_keeps_its_coordinates():
    old, new = mf.load(HERE / "format2" / "cube.npz").to_xarray(), RESULTS["cube"]().to_xarray()
    assert old.coords.identical(new.coords)
    assert old["height"].attrs == {"units": "m"}


def test_a_mixed_model_saved_without_its_rates_says_so():
    with pytest.raises(ValueError, match="fit the model again"):
        mf.load(HERE / "format2" / "mixed.npz").f_test("x")


def long_path():
    values = np.sin(np.arange(960.0) ** 2).reshape(10, 96)
    return mf.ridge(values[:, :48], values[:, 48:], [1, 10])


def test_a_sample_whose_path_is_factors():
    close(mf.load(HERE / "format2" / "path-factors.npz").path.coef, long_path().path.coef, 1e-7, 1e-9)


def a_few_members():
    only = ("coef", "p", "r2", "forecast")
    return ols("y + v ~ x", DATA, by="site", window=mf.Window("20d", on="day"), cov="HC1", only=only)


def test_a_sample_with_only_some_members():
    old, new = mf.load(HERE / "format2" / "only.npz"), a_few_members()
    pd.testing.assert_frame_equal(old.table(), new.table(), rtol=1e-7)
    assert old.summary().splitlines()[-5:] == new.summary().splitlines()[-5:]


def test_code_of_the_first_release_predicts_what_was_fitted(tmp_path):
    old = mf.load(HERE / "format1" / "code.npz", trust=True)
    spelled_out = OLD_CODE.replace("-(z > 0)", "(z <= 0)").replace("lag(x)", "before")
    data = DATA.assign(before=DATA["x"].shift())
    new = ols(spelled_out, data, by="site")
    close(old.coef, new.coef, 1e-7)
    close(old.predict(DATA, by="site"), new.predict(data, by="site"), 1e-7)
    old.save(tmp_path / "again.npz")
    assert version_of(tmp_path / "again.npz") == 1
    for again in (mf.load(tmp_path / "again.npz", trust=True), pickle.loads(pickle.dumps(old))):
        np.testing.assert_array_equal(again.predict(DATA, by="site"), old.predict(DATA, by="site"))


def test_merging_code_of_the_first_release_warns_where_its_rules_may_differ():
    old = mf.load(HERE / "format1" / "code-accumulator.npz", trust=True)
    with pytest.warns(mf.FitWarning, match=r"^I\(-\(z > 0\) \* x\) has the rules of a file of format 1"):
        old.merge(mf.Accumulator().add("log(y) ~ sqrt(x) + I(-(z > 0) * x) + C(site)", DATA))


def test_samples_with_code_and_an_offset():
    folder = HERE / "format2-formulas"
    old, new = mf.load(folder / "code.npz", trust=True), ols(f"{NEW_CODE} + lag(z)", DATA, by="site")
    assert_same(old, new, 1e-7, 1e-9)
    close(old.predict(SOME, by="site"), new.predict(SOME, by="site"), 1e-7)
    total = mf.load(folder / "accumulator.npz", trust=True)
    with pytest.raises(ValueError, match=r"ns\(x, 2\) learns from all the rows"):
        total.add(NEW_CODE, DATA)
    assert total.fit().nobs == len(DATA)
    close(total.fit().predict(SOME), ols(NEW_CODE, DATA).predict(SOME), 1e-7)


@pytest.mark.parametrize(
    ("formula", "version"),
    [("y ~ x * C(firm) + kind", 1), ("y ~ log1p(x)", 2), ("log(y) ~ x", 2), ("y ~ x + offset(z)", 2), ("~ x", 2)],
)
def test_formulas_that_the_first_release_would_misread_are_newer(tmp_path, formula, version):
    y = DATA["y"] if formula[0] == "~" else None
    for result in (ols(formula, y, data=DATA), mf.Accumulator().add(formula, y, data=DATA)):
        result.save(tmp_path / "result.npz")
        assert version_of(tmp_path / "result.npz") == version


@pytest.mark.parametrize("name", RESULTS)
def test_a_file_has_the_oldest_version_that_can_hold_it(tmp_path, name):
    """The first release opens fits whose flags it knows, and must be told that anything else is newer."""
    RESULTS[name]().save(tmp_path / "result.npz")
    assert version_of(tmp_path / "result.npz") == (1 if name in ("ols", "windows") else 2)


@pytest.mark.parametrize(("kind", "version"), [("fit", 3), ("accumulator", 3), ("mixed", 3), ("forest", 2)])
def test_a_later_version_or_kind_is_called_newer(tmp_path, kind, version):
    header = {"format": "manyfit", "version": version, "kind": kind}
    np.savez(tmp_path / "file.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with pytest.raises(ValueError, match=f"version {version}, newer"):
        mf.load(tmp_path / "file.npz")


def test_code_in_a_random_term_runs_only_with_trust(tmp_path):
    fit = mf.mixed("y ~ x + (0 + center(x) | firm) + (1 | firm)", DATA)
    fit.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(mf.load(tmp_path / "fit.npz", trust=True).predict(SOME), fit.predict(SOME))
    with pytest.raises(ValueError, match="trust=True"):
        mf.load(tmp_path / "fit.npz").predict(SOME)
