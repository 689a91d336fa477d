"""What the result of every estimator has: selection, tables, a summary, pickles and files."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import manyfit as mf
from every_result import BATCHES, DATA, RESULTS, assert_same, batch, scan, values, windows
from libraries import FRAME_TYPES
from truth import close, ols, quiet

pytestmark = pytest.mark.portable

SITES = ["east", "north", "south"]
WITH_ERRORS = ["ols", "bayes", "mixed", "gee"]
WITH_TESTS = ["ols", "mixed", "gee"]


def flat(result):
    return {name: np.asarray(value) for name, value in values(result).items()}


@pytest.mark.parametrize("name", BATCHES)
def test_a_selected_fit_is_the_fit_of_its_own_rows(name):
    whole = batch(name)
    assert (whole.shape, len(whole), whole.keys["site"].tolist()) == ((3, 2), 3, SITES)
    with quiet():
        alone = flat(BATCHES[name]("v", DATA[DATA.site == "north"]))
    with pytest.raises(IndexError, match="one fit, not a batch"):
        whole[1, 1][0]
    for part in (whole[1, 1], whole.group("north").response("v"), whole.response("v").group("north"), [*whole][1][-1]):
        assert part.shape == ()
        found = flat(part)
        # A batch has the levels of all its groups, and room for its largest cluster.
        for member in alone.keys() - {"levels[firm]", "blups[firm]"}:
            if alone[member].dtype.kind == "f":
                close(
                    found[member], alone[member], 2e-3 if name == "mixed" else 1e-7, 1e-4 if name == "mixed" else 1e-9
                )
            else:
                np.testing.assert_array_equal(found[member], alone[member], member)


@pytest.mark.parametrize("name", BATCHES)
@pytest.mark.parametrize("where", [np.s_[::-1], np.s_[:, ::-1], np.s_[[2, 2, 0]], np.s_[:0], np.eye(3, 2, dtype=bool)])
def test_the_tables_of_a_part_are_rows_of_those_of_the_whole(name, where):
    whole = batch(name)
    positions = np.arange(6).reshape(3, 2)[where].ravel()
    for table in ("tidy", "glance", "table"):
        every = getattr(whole, table)()
        rows = np.arange(len(every)).reshape(6, -1)[positions].ravel()
        pd.testing.assert_frame_equal(getattr(whole[where], table)(), every.iloc[rows].reset_index(drop=True))
    assert f"{len(positions)} fits" in whole[where].summary()


class TestResponse:
    def test_keeps_its_label_in_a_part(self):
        whole = batch("ols")
        close(whole[:, ::-1].response("y").coef, whole.coef[:, 0])
        scattered = whole[np.array([[True, False], [True, True], [False, True]])]
        close(scattered.response("v").coef, whole.coef[1:, 1])
        close(scattered.group("north").coef, whole.coef[1])
        with pytest.raises(KeyError, match="not among the selected"):
            whole[:, :1].response("v")

    def test_of_no_groups(self):
        empty = batch("ols")[:0]
        assert (empty.response("v").shape, empty.keys["site"].shape, empty.resid.shape) == ((0,), (0,), (0, 2))

    @pytest.mark.parametrize("where", ["v", (0, "v"), ["v"]])
    def test_is_the_advice_for_a_label_in_brackets(self, where):
        with pytest.raises(TypeError, match=r"fit.response\('v'\)"):
            batch("ols")[where]

    def test_of_an_array_is_its_position(self, rng):
        fit = mf.ols(np.arange(9), rng.normal(size=(9, 4)))
        close(fit[2:].response(3).coef, fit.coef[3])
        cube = mf.ols(np.arange(9), rng.normal(size=(2, 9, 3)), axis=1)
        close(cube.response((1, 2)).coef, cube.coef[1, 2])
        for label in ("y", 4, -1, True, (0, 0)):
            with pytest.raises(ValueError, match="known by its position"):
                fit.response(label)

    def test_is_never_a_position_where_there_are_names(self, rng):
        fit = mf.ols(np.arange(9), pd.DataFrame(rng.normal(size=(9, 3)), columns=[2001, 0, 1]))
        close(fit.response(0).coef, fit.coef[1])
        with pytest.raises(ValueError, match="no response is named 2; they are '2001'"):
            fit.response(2)

    def test_of_windows(self):
        fit = ols("y + v ~ x", DATA, by="site", window=mf.Window(9, min_obs=4))
        part = fit.response("v").group("east")
        close(part.coef, fit.coef[96:, 1])
        close(part.forecast, fit.forecast[96:, 1])


class TestScan:
    def test_selects_by_position_and_by_response(self):
        whole = scan()
        assert (whole.shape, whole.names, whole.keys) == ((3, 2), ("x", "z", "firm"), {})
        alone = mf.ols("v ~ z", DATA)
        for part in (whole[1, 1], whole.response("v")[1], whole[1:].response("v")[0], whole[1].response("v")):
            close([part.coef, part.se, part.p, part.log10p], [alone.coef[1], alone.se[1], alone.p[1], alone.log10p[1]])
            close(part.conf_int(0.8), alone.conf_int(0.8)[1])
            assert part.names == ("z",)
            assert part.tidy().iloc[0, :2].tolist() == ["z", "v"]
        with pytest.raises(ValueError, match="no groups"):
            whole.group("x")

    def test_hits_keep_their_indices(self):
        whole, hits = scan(), scan(p_below=0.01)
        assert hits.shape == (np.count_nonzero(whole.p < 0.01),) > (1,)
        part = hits[::-1]
        close(part.coef, whole.coef[part.candidate, part.response])
        assert part.tidy()["candidate"].tolist() == [part.names[j] for j in part.candidate]
        assert part.n_tests == 6

    @pytest.mark.parametrize("method", ["bonferroni", "holm", "fdr_bh", "fdr_by"])
    def test_adjusts_across_all_its_tests(self, method):
        whole, hits = scan(), scan(p_below=0.01)
        want = multipletests(whole.p.ravel(), method=method)[1].reshape(3, 2)
        close(whole.tidy(adjust=method, terms="z")["p_adjusted"].to_numpy(), want[1], atol=0)
        close(hits.tidy(adjust=method)["p_adjusted"].to_numpy(), want[hits.candidate, hits.response], atol=0)

    def test_is_one_object_to_numpy(self):
        assert np.asarray(scan()).shape == ()
        assert np.array([scan(), scan(p_below=0.01)], object).shape == (2,)
        with pytest.raises(TypeError, match="pass one of its fields"):
            mf.adjust_p(scan())

    def test_table(self):
        table = scan().table(terms=["firm", 0])
        assert list(table) == ["candidate", "response", "coef", "se", "p", "nobs", "status"]
        assert table["candidate"].tolist() == ["firm", "firm", "x", "x"]
        assert scan()[1:].table(terms=0)["candidate"].tolist() == ["z", "z"]


class TestTidy:
    @pytest.mark.parametrize("name", BATCHES)
    def test_keeps_some_terms_in_the_order_given(self, name):
        result = batch(name)
        every, some = result.tidy(), result.tidy(terms=["kind", 1])
        assert some["term"].tolist()[:3] == ["kind[T.b]", "kind[T.c]", "x"]
        assert len(some) == len(every) * 3 // 5
        assert len(some.merge(every)) == len(some)
        with pytest.raises(ValueError, match=r"terms must hold names \('kind'"):
            result.tidy(terms="kinds")

    @pytest.mark.parametrize("name", WITH_ERRORS)
    def test_adds_limits(self, name):
        result = batch(name)
        table = result.tidy(level=0.8)
        df = {"ols": 7, "mixed": table.get("df")}.get(name, np.inf)
        assert list(table) == [*result.tidy(), "lower", "upper"]
        close(table["lower"], table["coef"] - stats.t.ppf(0.9, df) * table["se"], 1e-8)
        close(table["upper"], table["coef"] + stats.t.ppf(0.9, df) * table["se"], 1e-8)

    @pytest.mark.parametrize("name", WITH_TESTS)
    def test_adjusts_within_each_term(self, name):
        table = batch(name).tidy(adjust="BH", terms=["z", "x"])
        for _, rows in table.groupby("term"):
            close(rows["p_adjusted"], multipletests(rows["p"], method="fdr_bh")[1], atol=0)

    @pytest.mark.parametrize("name", sorted(set(BATCHES) - set(WITH_TESTS)))
    def test_refuses_what_a_result_lacks(self, name):
        with pytest.raises(ValueError, match="adjust needs p-values"):
            batch(name).tidy(adjust="bh")
        if name not in WITH_ERRORS:
            with pytest.raises(ValueError, match="level needs"):
                batch(name).tidy(level=0.9)

    @pytest.mark.parametrize("backend", ["polars", "pyarrow"])
    def test_makes_nulls_of_nan_when_asked(self, backend):
        fit = ols("y ~ x + I(2 * x)", DATA.assign(key=np.where(DATA.z > 0, 1.5, np.nan)), by="key")
        plain, nulls = (pl.DataFrame(fit.tidy(backend=backend, nulls=flag)) for flag in (False, True))
        assert (plain["t"].null_count(), plain["t"].is_nan().sum()) == (0, 2)
        assert (nulls["t"].null_count(), nulls["t"].is_nan().sum(), nulls["key"].null_count()) == (2, 0, 3)
        assert len(nulls.filter(pl.col("t") > 2)) == np.count_nonzero(fit.t > 2)

    def test_of_random_effects(self):
        fit = batch("mixed")
        slopes = fit.tidy("blups", terms="x")
        close(slopes["blup"].to_numpy(), fit.blups["firm"][..., 1].ravel())
        with pytest.raises(ValueError, match="need standard errors"):
            fit.tidy("variances", level=0.9)

    def test_of_records(self):
        fit = batch("ols")
        anova = fit.anova().tidy(terms="kind", adjust="bonferroni")
        close(anova["p_adjusted"].to_numpy(), np.minimum(6 * fit.anova().p[..., 2].ravel(), 1))
        contrast = fit.contrast("x - z")
        assert list(contrast.tidy()) == ["site", "response", "estimate", "se", "t", "p", "lower", "upper", "estimable"]
        close(contrast.log10p, np.log10(contrast.p))
        with pytest.raises(ValueError, match="terms does not apply"):
            contrast.tidy(terms="x")
        with pytest.raises(ValueError, match="limits already"):
            contrast.tidy(level=0.9)


class TestTable:
    @pytest.mark.parametrize(
        ("name", "fields"),
        [
            ("ols", "coef_x se_x p_x nobs r2 status"),
            ("ridge", "coef_x nobs status"),
            ("bayes", "coef_x se_x nobs status"),
            ("select", "nobs status"),
            ("mixed", "coef_x se_x p_x nobs status"),
            ("gee", "coef_x se_x p_x nobs status"),
        ],
    )
    def test_has_by_default_what_the_result_has(self, name, fields):
        assert list(batch(name).table(terms="x")) == ["site", "response", *fields.split()]

    @pytest.mark.parametrize("backend", FRAME_TYPES)
    def test_has_words_for_statuses_and_nulls_for_gaps(self, backend):
        data = {"g": [1, 1, 1, 2, 3], "x": [1, 2, 4, 1, 1], "y": [1, 2, 2, 5, np.nan]}
        table = ols("y ~ x", data, by="g").table("status", "coef", "r2", backend=backend)
        assert isinstance(table, FRAME_TYPES[backend])
        table = pl.from_pandas(table) if backend == "pandas" else pl.DataFrame(table)
        assert table.columns == ["g", "status", "coef_Intercept", "coef_x", "r2"]
        assert table["status"].to_list() == ["OK", "RANK_DEFICIENT|NO_RESIDUAL_DF", "TOO_FEW_ROWS"]
        assert table["coef_x"].to_list() == [pytest.approx(2 / 7), None, None]

    def test_of_windows_has_their_times_and_their_rows(self, tmp_path):
        fit = windows()
        table = fit.table("coef", "resid", "forecast", terms="x")
        assert list(table) == ["site", "row", "day", "coef_x", "resid", "forecast"]
        assert table["day"].tolist() == DATA["day"].tolist()
        assert str(table["day"].dt.tz) == "Asia/Tokyo"
        close(table["forecast"].to_numpy(), fit.forecast)
        close(fit[100].table("resid")["resid"].to_numpy(), fit.resid[[100]])
        fit[::-7].save(tmp_path / "fit.npz")
        assert mf.load(tmp_path / "fit.npz").table()["day"].tolist() == DATA["day"].tolist()[::-7]

    def test_of_windows_joins_back_on_date_objects(self, tmp_path):
        data = DATA.assign(date=DATA["day"].dt.date)
        ols("y ~ x", data, window=mf.Window("9d", on="date")).save(tmp_path / "fit.npz")
        joined = mf.load(tmp_path / "fit.npz").table().merge(data, on="date")
        assert joined["row"].tolist() == list(range(144))

    def test_of_windows_owns_its_times(self, rng):
        times, y = np.arange(12.0), rng.normal(size=(2, 12))
        fit = ols(rng.normal(size=12), y, axis=1, window=mf.Window(5, on=times))
        times += 100
        table = fit.table("resid")
        assert table["time"].tolist() == np.repeat(np.arange(12.0), 2).tolist()
        close(table["resid"].to_numpy(), fit.resid.T.ravel())

    def test_never_puts_one_column_in_the_place_of_another(self):
        fit = mf.ols("y ~ x", DATA.assign(r2=DATA.site, coef_x=DATA.kind), by=["r2", "coef_x"])
        assert list(fit.table("r2", "coef", terms="x")) == ["r2_key", "coef_x_key", "r2", "coef_x"]
        twice = mf.ols(DATA[["x"]].rename(columns={"x": "Intercept"}), DATA["y"])
        with pytest.raises(ValueError, match="two columns would be named 'coef_Intercept'"):
            twice.table()
        assert twice.table("coef", terms=1)["coef_Intercept"][0] == twice.coef[1]

    def test_refuses_what_is_not_by_fit(self):
        for field in ("vcov", "rsquared", ["coef", "se"]):
            with pytest.raises(ValueError, match="each field must be one of coef"):
                batch("ols").table(field)
        with pytest.raises(ValueError, match="for each row"):
            batch("ols").table("resid")


def test_the_glance_of_a_search_is_of_its_chosen_subsets():
    best = batch("select")
    table = best.glance()
    assert list(table) == ["site", "response", "size", "rss", "score", "nobs", "status"]
    close(table["rss"], best.fit.rss.ravel())
    close(table["score"], best.fit.bic.ravel())
    assert table["size"].tolist() == (best.fit.rank - 1).ravel().tolist()
    assert table["nobs"].tolist() == best.fit.nobs.ravel().tolist()


@pytest.mark.parametrize("route", ["file", "pickle", "old pickle", "copy"])
@pytest.mark.parametrize("name", RESULTS)
def test_comes_back_to_the_bit(tmp_path, name, route):
    whole = RESULTS[name]()
    for result in [whole, whole[::-1], whole[-1], whole[:0]] if whole.shape else [whole]:
        result.save(tmp_path / "result.npz")
        back = {
            "file": lambda result: mf.load(tmp_path / "result.npz"),
            "pickle": lambda result: pickle.loads(pickle.dumps(result)),
            "old pickle": lambda result: pickle.loads(pickle.dumps(result, protocol=0)),
            "copy": copy.deepcopy,
        }[route](result)
        assert type(back) is type(result)
        assert_same(back, result)
        for table in ("tidy", "glance", "table"):
            pd.testing.assert_frame_equal(
                getattr(back, table)(), getattr(result, table)(), check_dtype=bool(len(result.glance()))
            )
        assert (back.summary(), back._repr_html_()) == (result.summary(), result._repr_html_())
        if hasattr(result, "predict"):
            np.testing.assert_array_equal(back.predict(DATA[::20]), result.predict(DATA[::20]))


@pytest.mark.parametrize("name", RESULTS)
def test_fields_are_read_only(name):
    result = RESULTS[name]()
    arrays = [value for value in values(result).values() if isinstance(value, np.ndarray)]
    assert arrays
    assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(AttributeError, match="read-only"):
        result.status = 0


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("params", "coef"), ("bse", "se"), ("pvalues", "p"), ("rsquared_adj", "adj_r2"), ("cov_params", r"vcov\(\)")],
)
def test_another_librarys_name_is_answered_with_ours(theirs, ours):
    with pytest.raises(AttributeError, match=f"no attribute '{theirs}'; use .{ours}$"):
        getattr(batch("ols"), theirs)


def test_no_advice_names_a_member_that_the_result_lacks():
    with pytest.raises(AttributeError, match=r"no attribute 'pvalues'$"):
        _ = batch("ridge").pvalues
