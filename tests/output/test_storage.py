import copy
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import manyfit as mf
from truth import close, direct_fit, quiet

pytestmark = pytest.mark.portable


def table():
    i = np.arange(90)
    return pd.DataFrame(
        {
            "x": 1 + i * 37 % 90 / 10,
            "z": i * 11 % 17 - 8.0,
            "y": i * i % 23 / 4,
            "v": np.where(i % 13, i * 7 % 10, np.nan),
            "kind": np.array(list("abc"))[i % 3],
            "name": np.array(["north", "south"])[i // 45],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(i % 2, "D"),
        }
    )


DATA = table()
X, Y = DATA[["x", "z"]].to_numpy(), DATA["y"].to_numpy()
FITS = {
    "one": lambda: mf.ols(X, Y, weights=X[:, 0]),
    "stack": lambda: mf.ols(X.reshape(2, 3, 15, 2), Y.reshape(2, 3, 15), intercept=False),
    "responses": lambda: mf.ols(DATA[["x", "z"]], DATA[["y", "v"]]),
    "selection": lambda: mf.ols(X, Y, by=DATA["kind"])[::-2],
    "compound keys": lambda: mf.ols(X, Y, by=[DATA["name"], DATA["day"]]),
    "aliased": lambda: mf.ols(X[:, [0, 0]], Y),
    "svd": lambda: mf.ols(X[:, [0, 0]], Y, method="svd"),
    "robust": lambda: mf.ols(X, Y, by=DATA["name"], cov="HC3"),
    "clustered": lambda: mf.ols(X, Y, cov=mf.Cluster(np.arange(90) // 5)),
    "known sigma": lambda: mf.ols(X, Y, cov=mf.KnownSigma(2.0)),
    "constrained": lambda: mf.ols(X, Y).constrain([[0, 1, 1]], [1]),
    "gls": lambda: mf.gls(X, Y, 0.5 ** abs(np.subtract.outer(np.arange(90), np.arange(90)))),
    "rolling": lambda: mf.ols(X, Y, by=DATA["name"], window=mf.Window(20)),
    "decayed": lambda: mf.ols(X, Y, window=mf.Window(halflife=9)),
    "empty": lambda: mf.ols(np.empty((0, 9, 2)), np.empty((0, 9))),
}
MEMBERS = "coef se t p sigma rss r2 adj_r2 f f_p loglik aic nobs rank df_resid status aliased estimable cond"


def reopened(result, folder, **options):
    result.save(folder / "result.npz")
    return mf.load(folder / "result.npz", **options)


@pytest.mark.parametrize("route", ["file", "pickle"])
@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_to_the_bit(tmp_path, name, route):
    with quiet():
        fit = FITS[name]()
        back = reopened(fit, tmp_path) if route == "file" else pickle.loads(pickle.dumps(fit))
    for member in MEMBERS.split():
        np.testing.assert_array_equal(getattr(back, member), getattr(fit, member), member)
    np.testing.assert_array_equal(back.vcov(), fit.vcov())
    np.testing.assert_array_equal(
        back.contrast([0, 1, 0][-len(fit.names) :]).p, fit.contrast([0, 1, 0][-len(fit.names) :]).p
    )
    pd.testing.assert_frame_equal(back.tidy(), fit.tidy())
    assert str(back.summary()) == str(fit.summary())
    if not fit.keys and name != "empty":
        np.testing.assert_array_equal(back.predict(X[:, [0, 0]]), fit.predict(X[:, [0, 0]]))
    with pytest.raises(ValueError, match="needs the rows"):
        _ = back.resid


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("terms", ["x * kind", "C(kind, contr.sum) + z", "0 + kind:z"])
def test_a_plain_formula_predicts_without_trust(tmp_path, library, terms):
    fit = mf.ols(f"y ~ {terms}", data := library(DATA), by="name")
    back = reopened(fit, tmp_path)
    np.testing.assert_array_equal(back.predict(data[::7], by="name"), fit.predict(data[::7], by="name"))
    close(back.anova(type=2).p, fit.anova(type=2).p)
    assert type(back.tidy()) is type(data)


@pytest.mark.parametrize("terms", ["log(x)", "scale(x) + poly(z, 2)", "bs(x, df=5)", "mf.bases.bspline(x, 4)"])
def test_code_in_a_formula_runs_only_with_trust(tmp_path, terms):
    fit = mf.ols(f"y ~ {terms}", DATA)
    for back in (reopened(fit, tmp_path, trust=True), pickle.loads(pickle.dumps(fit))):
        close(back.predict(DATA[3:9]), fit.fitted[3:9])
    with pytest.raises(ValueError, match="trust=True"):
        reopened(fit, tmp_path).predict(DATA)


def test_text_in_a_file_is_not_executed(tmp_path):
    def marked(values, path):
        Path(path).touch()
        return values

    mark = tmp_path / "mark"
    mf.ols(f"y ~ marked(x, '{mark}')", DATA).save(tmp_path / "fit.npz")
    mark.unlink()
    back = mf.load(tmp_path / "fit.npz")
    assert "marked" in str(back.summary())
    back.save(tmp_path / "fit.npz")
    for again in (back, pickle.loads(pickle.dumps(back)), mf.load(tmp_path / "fit.npz")):
        with pytest.raises(ValueError, match="trust=True"):
            again.predict(DATA)
    assert not mark.exists()
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)


def test_an_accumulator_carries_on_from_a_file(tmp_path):
    total = reopened(mf.Accumulator(), tmp_path).add("y ~ x + kind", DATA[20:70], by=["name", "day"])
    total = reopened(total.remove("y ~ x + kind", DATA[20:22], by=["name", "day"]), tmp_path)
    for rows in (DATA[:22], DATA[70:]):
        total.add("y ~ x + kind", rows, by=["name", "day"])
    pd.testing.assert_frame_equal(total.fit().tidy(), mf.ols("y ~ x + kind", DATA, by=["name", "day"]).tidy())


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_keys_keep_their_time_zones_and_their_digits(tmp_path, library):
    ids = pd.array([2**60 + 1, 2**60 + 2, None] * 30, "Int64")
    data, by = library(DATA.assign(day=DATA["day"].dt.tz_localize("Asia/Tokyo"), id=ids)), ["day", "id"]
    fit, total = mf.ols("y ~ x", data, by=by), mf.Accumulator().add("y ~ x", data, by=by)
    for back in (reopened(fit, tmp_path), pickle.loads(pickle.dumps(fit)), reopened(total, tmp_path).fit()):
        assert back.glance()[by].equals(fit.glance()[by])


def test_pickles_leave_out_the_rows(rng):
    data = pd.DataFrame(rng.normal(size=(20_000, 3)), columns=list("xzy")).assign(g=np.arange(20_000) % 9)
    fit = mf.ols("y ~ scale(x) + z", data, cov=mf.Cluster("g"))
    resid = fit.resid
    scan = mf.scan(data[["x", "z"]], data["y"])
    for result in (fit, fit.anova(type=2), fit.f_test("z = 0"), fit.summary(), scan, mf.ols("y ~ x", data, by="g")):
        stored = pickle.dumps(result)
        assert len(stored) < 10_000
        assert repr(pickle.loads(stored)) == repr(result)
    close(pickle.loads(pickle.dumps(fit.influence())).dffits, fit.influence().dffits)
    close(copy.deepcopy(fit).resid, resid)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "no suffix"
    mf.ols(X, Y).save(path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no suffix"):
        mf.ols(X, -Y).save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


def test_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "file.npz"
    header = np.frombuffer(json.dumps({"format": "manyfit", "version": 2}).encode(), np.uint8)
    for write, message in [
        (lambda: path.write_bytes(b""), "not a file that manyfit saved"),
        (lambda: path.write_bytes(pickle.dumps(X)), "not a file that manyfit saved"),
        (lambda: np.savez(path, X=X), "not a file that manyfit saved"),
        (lambda: np.savez(path, header=header), "version 2, newer"),
    ]:
        write()
        with pytest.raises(ValueError, match=message):
            mf.load(path)


def test_damage_is_an_error_and_never_a_wrong_number(tmp_path, rng):
    path, fit = tmp_path / "fit.npz", mf.ols("y ~ x + kind", DATA, by="name")
    fit.save(path)
    whole = path.read_bytes()
    for length in rng.integers(2, len(whole), 20):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            mf.load(path)
    for place in rng.integers(0, len(whole), 200):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            back = mf.load(path)
        except ValueError:
            continue
        np.testing.assert_array_equal(back.vcov(), fit.vcov())


def test_files_of_format_1_open():
    """They were saved from DATA, and must never be written again."""
    folder = Path(__file__).parent / "format1"
    fit, total = mf.load(folder / "fit.npz"), mf.load(folder / "accumulator.npz")
    total.add("y ~ x + kind", DATA[80:], by="name")
    design = np.c_[DATA["x"], DATA["kind"] == "b", DATA["kind"] == "c"]
    for result in (fit, total.fit()):
        assert result.names == ("Intercept", "x", "kind[T.b]", "kind[T.c]")
        for name, rows in (("north", slice(45)), ("south", slice(45, 90))):
            want = direct_fit(design[rows], Y[rows])
            close(result.group(name).vcov(), want.vcov)
            close(result.group(name).predict(DATA[rows]), want.fitted)
