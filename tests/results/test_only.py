"""``only=`` gives the bits of the whole fit, and ``min_obs=`` the statuses that counting rows does."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from matrix.cases import saved_and_loaded
from truth import close, direct_fit, ols, quiet

MEMBERS = ("coef", "se", "t", "p", "log10p", "sigma", "rss", "r2", "adj_r2", "f", "f_p")


def troubled(rng, fits, n, p):
    """A stack with exact, deficient, empty, infinite and nearly collinear fits among plain ones."""
    X, y = rng.normal(size=(fits, n, p)), rng.normal(size=(fits, n))
    y[1] = 3 + X[1].sum(axis=-1)
    X[2, :, -1] = 2 * X[2, :, 0]
    y[3], y[4, 2], y[5, ::3] = np.nan, np.inf, np.nan
    X[6, :, -1] = X[6, :, 0] + 1e-6 * X[6, :, -1]
    return X, y


def layouts(rng):
    X, y = troubled(rng, 11, 40, 3)
    rows, long = X.reshape(-1, 3), y.ravel()
    by, times = np.arange(len(long)) // 40, np.arange(len(long)) // 2
    exact = X[0] @ rng.normal(size=(3, 30))
    return {
        "one": (X[0], y[0], {}),
        "one refined": (X[6], y[6], {}),
        "stack": (X, y, {}),
        "wide stack": (*troubled(rng, 7, 60, 45), {}),
        "groups": (rows, long, {"by": by}),
        "responses": (X[0], np.c_[y.T, exact], {}),
        "responses on a deficient design": (X[2], np.c_[y.T, exact], {}),
        "responses by group": (X[0], np.c_[y.T, exact], {"by": np.arange(40) % 3}),
        "windows": (rows, long, {"by": by, "window": mf.Window(12, min_obs=5)}),
        "tied windows": (rows, np.c_[long, long[::-1]], {"window": mf.Window(7, on=times)}),
    }


@pytest.mark.parametrize("layout", layouts(np.random.default_rng(0)))
@pytest.mark.parametrize(
    "options", [{}, {"intercept": False}, {"method": "svd"}, {"method": "cholesky"}, {"cov": "HC3"}], ids=str
)
def test_members_have_the_bits_of_the_whole_fit(rng, layout, options):
    X, y, own = layouts(rng)[layout]
    whole = ols(X, y, **own, **options)
    for only in (MEMBERS, *((name,) for name in ("coef", "p", "adj_r2", "f_p"))):
        part = ols(X, y, only=only, **own, **options)
        for name in (*only, "nobs", "status"):
            np.testing.assert_array_equal(getattr(part, name), getattr(whole, name), name, strict=True)


def test_against_numpy(rng):
    X, y = rng.normal(size=(30, 2)), rng.normal(size=30)
    fit, truth = mf.ols(X, y, only=["se", "coef"]), direct_fit(X, y)
    close(fit.coef, truth.coef)
    close(fit.se, truth.se)


@pytest.mark.parametrize("axis", [0, 1])
def test_rows_of_windows(rng, axis):
    X, Y = rng.normal(size=(50, 2)), np.moveaxis(rng.normal(size=(50, 3)), 0, axis)
    options = {"window": 10, "by": np.arange(50) % 2, "axis": axis}
    whole, part = ols(X, Y, **options), ols(X, Y, only=("resid", "forecast"), **options)
    for choose in (lambda fit: fit, lambda fit: fit[30:], lambda fit: fit.group(1), lambda fit: fit[40, 1]):
        for kept in (part, saved_and_loaded(part)):
            np.testing.assert_array_equal(choose(kept).resid, choose(whole).resid)
            np.testing.assert_array_equal(choose(kept).forecast, choose(whole).forecast)
    pd.testing.assert_frame_equal(part.table(), whole.table("nobs", "resid", "forecast", "status"))


def test_it_keeps_no_more_than_the_members(rng):
    X, y = rng.normal(size=(20_000, 12, 6)), rng.normal(size=(20_000, 12))
    mf.ols(X[:2], y[:2], only="r2")
    tracemalloc.start()
    fit = mf.ols(X, y, only="r2")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * fit.r2.nbytes


@pytest.mark.portable
class TestTheResult:
    @pytest.fixture
    def fits(self, rng):
        data = pd.DataFrame({"x": rng.normal(size=30), "y": rng.normal(size=30), "g": list("abc") * 10})
        return mf.ols("y ~ x", data, by="g"), mf.ols("y ~ x", data, by="g", only=("r2", "coef", "p"))

    def test_tables_show_what_there_is(self, fits):
        whole, part = fits
        pd.testing.assert_frame_equal(part.tidy(), whole.tidy()[["g", "term", "coef", "p"]])
        pd.testing.assert_frame_equal(part.glance(), whole.glance()[["g", "nobs", "status", "r2"]])
        pd.testing.assert_frame_equal(part.table(), whole.table("coef", "p", "nobs", "r2", "status"))
        close(part.tidy(adjust="bh")["p_adjusted"], whole.tidy(adjust="bh")["p_adjusted"])

    def test_selections_files_and_pickles(self, fits):
        whole, part = fits
        for kept in (part, saved_and_loaded(part), pickle.loads(pickle.dumps(part))):
            assert isinstance(kept, mf.Fit)
            assert kept.group("b").r2 == whole.group("b").r2
            assert kept[::-1].keys["g"].tolist() == list("cba")
            assert not kept.coef.flags.writeable

    def test_printing(self, fits, rng):
        whole, part = fits
        assert "Computed only: coef, p, nobs" not in repr(whole)
        assert "Computed only: coef, p, r2, nobs, status" in repr(part)
        assert f"{whole[0].coef[1]:.6g}" in part[0].summary()
        bare = mf.ols(rng.normal(size=(4, 9, 1)), rng.normal(size=(4, 9)), only="f_p", cov="HC1")
        for text in (repr(bare), bare._repr_html_(), bare[0].summary()):
            assert "HC1" in text

    @pytest.mark.parametrize(
        "ask",
        [
            *(lambda fit, name=name: getattr(fit, name) for name in ("se", "t", "sigma", "aic", "rank", "resid")),
            lambda fit: fit.conf_int(),
            lambda fit: fit.vcov(),
            lambda fit: fit.contrast("x"),
            lambda fit: fit.anova(),
            lambda fit: fit.constrain("x"),
            lambda fit: fit.predict({"x": [1.0]}),
            lambda fit: fit.influence(),
            lambda fit: fit.table("se"),
            lambda fit: fit.tidy(level=0.9),
            lambda fit: mf.compare(fit, fit),
        ],
    )
    def test_another_member_names_only(self, fits, ask):
        with pytest.raises(ValueError, match=r"only=\('coef', 'p', 'r2'\)"):
            ask(fits[1])

    def test_hasattr_tells_what_there_is(self, fits):
        assert [hasattr(fits[1], name) for name in ("coef", "se", "nonsense")] == [True, False, False]

    def test_flagged_fits_draw_the_warning(self):
        with pytest.warns(mf.FitWarning, match="1 RANK_DEFICIENT"):
            mf.ols([1, 1, 1], [1, 2, 4], only="coef")

    @pytest.mark.parametrize(
        ("only", "error", "phrase"),
        [
            ("aic", ValueError, "must be one of"),
            (["coef", 1], ValueError, "must be one of"),
            (True, TypeError, "name of a member"),
            ("resid", ValueError, "window="),
        ],
    )
    def test_a_wrong_name(self, only, error, phrase):
        with pytest.raises(error, match=phrase):
            mf.ols([1, 2, 3], [1, 2, 4], only=only)


class TestMinObs:
    @pytest.mark.parametrize("layout", ["stack", "groups", "responses", "gls", "accumulated"])
    @pytest.mark.parametrize("cov", ["classical", "HC1"])
    def test_short_fits_have_no_estimates(self, rng, layout, cov):
        X, Y = rng.normal(size=(12, 1)), rng.normal(size=(12, 9))
        Y[np.arange(12)[:, None] < np.arange(9)] = np.nan  # from 12 rows down to 4
        long = np.tile(X, (9, 1)), Y.T.ravel()
        fit = {
            "stack": lambda **own: mf.ols(np.tile(X, (9, 1, 1)), Y.T, cov=cov, **own),
            "groups": lambda **own: mf.ols(*long, by=np.arange(108) // 12, cov=cov, **own),
            "responses": lambda **own: mf.ols(X, Y, cov=cov, **own),
            "gls": lambda **own: mf.gls(X, Y, np.eye(12) + 0.3, cov=cov, **own),
            "accumulated": lambda **own: mf.Accumulator().add(X, Y).fit(**own),
        }[layout]
        with pytest.warns(mf.FitWarning, match="4 TOO_FEW_ROWS"):
            held = fit(min_obs=8)
        free = fit()
        assert held.nobs.tolist() == list(range(12, 3, -1))
        assert held.status.tolist() == [0] * 5 + [mf.Status.TOO_FEW_ROWS] * 4
        assert np.isnan(held.constrain("x0 = 1").coef).all(axis=1).tolist() == [False] * 5 + [True] * 4
        for kept in (held, saved_and_loaded(held)):
            for read in (
                *(lambda own, name=name: getattr(own, name) for name in ("coef", "se", "r2", "f_p", "cond")),
                lambda own: own.vcov(),
                lambda own: own.anova().ss,
                lambda own: own.predict([1.0]),
            ):
                close(read(kept)[:5], read(free)[:5])
                assert np.isnan(read(kept)[5:]).all()

    def test_rows_of_no_weight_do_not_count(self):
        fit = ols([1, 2, 3, 4], [1, 3, 2, 5], weights=[1, 1, 1, 0], min_obs=4)
        assert fit.status == mf.Status.TOO_FEW_ROWS

    def test_it_is_the_windows_own(self, rng):
        x, y = rng.normal(size=(2, 20))
        with quiet():
            want = mf.ols(x, y, window=mf.Window(8, min_obs=4)).coef
            for window in (8, mf.Window(8), mf.Window(8, min_obs=4)):
                np.testing.assert_array_equal(mf.ols(x, y, window=window, min_obs=4).coef, want)
        with pytest.raises(ValueError, match="give it once"):
            mf.ols(x, y, window=mf.Window(8, min_obs=5), min_obs=4)
        with pytest.raises(ValueError, match="at most the window's size"):
            mf.ols(x, y, window=8, min_obs=9)

    @pytest.mark.parametrize("value", [0, -1, 2.5, "3", True])
    def test_a_wrong_count(self, value):
        with pytest.raises((ValueError, TypeError), match="min_obs"):
            mf.ols([1, 2, 3], [1, 2, 4], min_obs=value)


@pytest.mark.portable
def test_dask_takes_both(rng):
    da = pytest.importorskip("dask.array")
    import manyfit.dask

    X, y = troubled(rng, 10, 20, 2)
    options = {"only": ("coef", "r2"), "min_obs": 15}
    rows, long, by = X.reshape(-1, 2), y.ravel(), np.arange(200) // 20
    with quiet():
        want = mf.ols(X, y, **options)
        blocks = manyfit.dask.ols(da.from_array(X, (3, -1, -1)), da.from_array(y, (3, -1)), **options)
        groups = manyfit.dask.ols(da.from_array(rows, (70, -1)), da.from_array(long, 70), by=by, **options)
    assert want.status[5] == mf.Status.TOO_FEW_ROWS
    for fit in (blocks, groups):
        close(fit.r2, want.r2)
        assert not hasattr(fit, "se")
