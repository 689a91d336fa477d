"""Many responses and scans, against a direct fit of each."""

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close, direct_fit, ols, quiet, same_bits


def awkward_columns(rng, X):
    """(n, 45): few and many gaps, constants, near-perfect fits, wild units, an infinity and an empty column."""
    n = len(X)
    Y = rng.normal(size=(n, 45))
    Y[:, 30:36] += np.nan_to_num(X) @ rng.normal(size=(X.shape[1], 6)) * 10.0 ** np.array([1, 1, 3, 3, 6, 6])
    share = np.r_[np.zeros(9), np.linspace(0, 0.98, 21), [0, 0.05] * 7, 0]
    Y[:, 36:38], Y[:, 38:40], Y[:, 40:42] = 0.1, Y[:, 38:40] * 1e-180, Y[:, 40:42] * 1e180
    Y[:, 42] += 1e6  # the SVD does not centre, so it loses as many digits
    Y[rng.random(Y.shape) < share] = np.nan
    Y[5, 43], Y[:, 44] = np.inf, np.nan
    return Y


def design(rng, kind, n=130):
    X = rng.normal(3, 1, (n, 7))
    X[9, 0] = np.nan
    if kind == "deficient":
        X[:, 3], X[:, 5] = X[:, 1] - X[:, 2], 4
    if kind == "rare level":
        X[:, 2] = np.arange(n) % 70 == 1
    return X


@pytest.mark.parametrize("kind", ["plain", "deficient", "rare level"])
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"method": "svd"}, {"cov": "HC1"}], ids=str)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_responses_match_fits_of_their_own(rng, order, weighted, options, kind):
    X = design(rng, kind)
    Y, w = np.asarray(awkward_columns(rng, X), order=order), np.r_[0, np.nan, rng.random(128)] if weighted else None
    fit = ols(X, Y, weights=w, **options)
    assert fit._estimate.triangles.design_of is not None
    truth = ols(np.stack([X] * 45), Y.T, weights=w, **options)
    for name in ("status", "nobs", "rank", "aliased"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(truth, name))
    exact = ~(truth.sigma > 1e-12) & (np.arange(45) // 2 != 19)  # their errors are rounding alone
    close(fit.coef[exact], truth.coef[exact], rtol=1e-6)
    for name in ("t", "sigma", "loglik", "r2"):
        close(getattr(fit, name)[~exact], getattr(truth, name)[~exact], rtol=1e-6, atol=1e-6 * (name == "t"))
    close(fit.coef[:16], truth.coef[:16], rtol=1e-10)
    close(fit.resid[:, :16], truth.resid[:16].T)


def test_a_response_owes_no_bit_to_the_others(rng):
    X = design(rng, "plain")
    Y = awkward_columns(rng, X)
    order, fit = rng.permutation(45), ols(X, Y)
    same_bits(fit[order], ols(X, Y[:, order]))
    for j in (0, 12, 32, 35):
        same_bits(fit[j : j + 1], ols(X, Y[:, j : j + 1]))
    many = np.tile(Y, 400)
    same_bits(ols(X, many, threads=1), ols(X, many, threads=3))


def test_the_design_is_stored_once_and_a_map_is_read_in_place(rng, tmp_path):
    X, Y = rng.normal(size=(600, 3)), np.memmap(tmp_path / "y", "f4", "w+", shape=(600, 300))
    Y[:] = rng.normal(size=Y.shape)
    Y[3, 7] = np.nan
    fit = mf.ols(X, np.ma.masked_where(np.eye(600, 300, 299, bool), Y, copy=False))
    assert len(fit._estimate.triangles.design) == 3
    assert np.shares_memory(fit._index.problem.rows.y, Y)
    close(fit.se[[0, 7, 299]], [direct_fit(X, Y[:, 0]).se, direct_fit(X, Y[:, 7]).se, direct_fit(X[1:], Y[1:, 299]).se])


def pairwise_fits(G, Y, X, w):
    designs = np.concatenate([np.broadcast_to(X, (G.shape[1], *X.shape)), G.T[..., None]], axis=-1)
    return ols(designs[:, None], Y.T, weights=None if w is None else w.T, method="qr")


@pytest.mark.parametrize("kind", ["plain", "deficient", "rare level", "none"])
@pytest.mark.parametrize("weights", [None, "shared", "own"])
@pytest.mark.parametrize("responses", ["complete", "gaps", "all"])
def test_scan_matches_a_fit_of_each_pair(rng, responses, weights, kind):
    X = np.empty((130, 0)) if kind == "none" else design(rng, kind)
    G, Y = awkward_columns(rng, X), awkward_columns(rng, X)
    G[:, 3] = Y[:, 0] + 1e-4 * G[:, 3]
    G[:, 4] = np.nan_to_num(X).sum(axis=1)
    Y = Y[:, {"complete": [0], "gaps": [12], "all": np.r_[:8, 10:34, 42:45]}[responses]]
    w = {None: None, "shared": np.r_[0, rng.random(129)], "own": rng.random(Y.shape)}[weights]
    with quiet():
        scan = mf.scan(G, Y, X, weights=w)
        hits = mf.scan(G, Y, X, weights=w, p_below=0.1)
    truth = pairwise_fits(G, Y, X, w)
    for name in ("status", "nobs", "df_resid"):
        np.testing.assert_array_equal(getattr(scan, name), getattr(truth, name))
    close(scan.se, truth.se[..., -1], rtol=1e-7, atol=0)
    close(scan.t, truth.t[..., -1], rtol=1e-7, atol=1e-7)
    assert scan.n_tests == hits.n_tests == np.isfinite(scan.p).sum()
    np.testing.assert_array_equal([hits.candidate, hits.response], np.nonzero(scan.p < 0.1))
    np.testing.assert_array_equal(hits.log10p, scan.log10p[scan.p < 0.1])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n", [6, 301, 5000])
def test_genotypes(rng, n, order):
    G, y = (
        np.asarray(rng.choice(np.int8([0, 1, 2, -1]), (n, 77), p=[0.5, 0.3, 0.17, 0.03]), order=order),
        rng.normal(size=n),
    )
    truth = pairwise_fits(np.where(G < 0, np.nan, G), y[:, None], np.empty((n, 0)), None)
    with quiet():
        scans = mf.scan(G, y, missing_value=-1, threads=1), mf.scan(np.ma.masked_less(G, 0), y, threads=3)
    close(scans[0].p, truth.p[:, 0, 1])
    np.testing.assert_array_equal(scans[0].p, scans[1].p)
    with pytest.warns(mf.FitWarning, match="pass missing_value=-1") as caught:
        mf.scan(G, y)
    assert len(caught) == 1


def test_scan_of_frames_and_of_nothing(rng):
    G, Y = (pd.DataFrame(rng.normal(size=(30, 2)), columns=list(names)) for names in ("ab", "uv"))
    table = mf.scan(G.assign(b=Y.u + 0.01 * G.b), Y, p_below=1e-9).tidy()
    assert table[["candidate", "response"]].to_numpy().tolist() == [["b", "u"]]
    assert mf.scan(G, Y.u).tidy()["candidate"].tolist() == ["a", "b"]
    assert mf.scan(np.empty((30, 0)), Y).p.shape == (0, 2)
    with pytest.warns(mf.FitWarning, match="2 TOO_FEW_ROWS"):
        assert np.isnan(mf.scan(G[:0], Y.u[:0]).coef).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.ones(4)}, r"y must have shape \(5,\)"),
        ({"covariates": np.ones((4, 2))}, "covariates must have shape"),
        ({"candidates": np.ones((5, 2, 2))}, "candidates must have shape"),
        ({"p_below": 0}, "p_below"),
        ({"missing_value": 255}, "missing_value must be a value"),
        ({"weights": -np.ones(5)}, "weights must not be negative"),
    ],
)
def test_wrong_scans(options, message):
    with pytest.raises(ValueError, match=message):
        mf.scan(**{"candidates": np.eye(5, dtype=np.int8), "y": np.arange(5)} | options)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1"])
def test_strips_give_the_bits_of_columns_read_whole(rng, dtype):
    """Columns side by side are read in strips that keep no values, until a close fit or a gap in y needs them."""
    X, y = rng.normal(size=(150, 3)), rng.normal(size=(150, 2))
    Y = rng.uniform(0, 100, (150, 4500)).astype(dtype)
    for close_fits in (slice(40, 41), slice(1500, 2600, 9)):
        Y[:, close_fits] = 60 + 15 * X[:, :1] + 0.01 * Y[:, close_fits]
    if dtype != "i1":
        Y[rng.integers(0, 150, 60), rng.integers(0, 4500, 60)] = np.nan
    by_columns = np.asfortranarray(Y)
    same_bits(mf.ols(X, Y), mf.ols(X, by_columns))
    y[3, 1] = np.nan
    for response in (y[:, 0], y[:, 1], y):
        np.testing.assert_array_equal(mf.scan(Y, response, X).se, mf.scan(by_columns, response, X).se)


@pytest.mark.parametrize("axes", [(0, 2, 3, 1), (0, 3, 2, 1), (3, 1, 0, 2), (2, 0, 1, 3)], ids=str)
@pytest.mark.parametrize("shape", [(2, 1, 2), (3, 5, 70)], ids=str)
@pytest.mark.parametrize("options", [{}, {"cov": "HC3"}, {"cov": mf.HAC(2)}, {"by": np.arange(40) % 2}], ids=str)
def test_a_transposed_batch_has_the_bits_of_its_copy(rng, axes, shape, options):
    x, stored = rng.normal(size=(40, 2)), rng.normal(size=(40, *shape))
    stored[:, 1, 0, 1] = stored[3, 0, 0, 1] = np.nan
    view = np.ma.masked_greater(stored, 3).transpose(axes) if options.get("cov") == "HC3" else stored.transpose(axes)
    options = options | {"axis": axes.index(0)}

    def results(y):
        with quiet():
            fit, serial = mf.ols(x, y, **options), mf.gls(x, y, mf.AR1(), axis=options["axis"])
        return fit.coef, fit.se, fit.resid, fit.residual_tests().skew, fit.influence().cooks, serial.p

    for got, want in zip(results(view), results(view.copy("C")), strict=True):
        np.testing.assert_array_equal(got, want)
