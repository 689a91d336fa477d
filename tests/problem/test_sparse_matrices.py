"""Sparse responses and candidates give what the same numbers give as an array, and are never made dense."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import manyfit as mf
from truth import close, direct_fit, ols, quiet, run

N, M = 90, 37
RNG = np.random.default_rng(20)
X = RNG.normal(size=(N, 3))
Y = RNG.poisson(3, (N, M)) * (RNG.random((N, M)) < 0.3) * 1.0
Y[:, 5] = 0
Y[:, 6] = 1e6 + RNG.normal(size=N)  # its sum of squares says nothing of its residuals
Y[:, 7] = 2 + X[:, 0] + 1e-7 * RNG.normal(size=N)
GAPPED = np.where(RNG.random((N, M)) < 0.03, np.nan, Y)
W = RNG.uniform(0.5, 2, N) * (np.arange(N) % 11 > 0)
SITE = RNG.choice(list("abc"), N)
CELLS = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "o": X[:, 2], "site": SITE})
FORMATS = pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array], ids=["csr", "csc"])
ORDINARY = np.setdiff1d(np.arange(M), [5, 6, 7])


def same(got, want, *names):
    for name in names:
        close(getattr(got, name), getattr(want, name), rtol=1e-6, atol=1e-7)


@FORMATS
@pytest.mark.parametrize("values", [Y, GAPPED], ids=["whole", "gaps"])
@pytest.mark.parametrize("weights", [None, W], ids=["unweighted", "weighted"])
def test_each_column_equals_a_direct_fit(form, values, weights):
    fit = ols(X, form(values), weights=weights)
    for j in set(range(M)) - {5}:
        truth = direct_fit(X, values[:, j], weights)
        close(fit.coef[j], truth.coef, atol=1e-8)
        close(fit.se[j], truth.se, rtol=1e-6, atol=0)
        close(fit.resid[:, j], truth.resid, atol=1e-8)
    assert not fit.coef[5].any()


@FORMATS
@pytest.mark.parametrize(
    "options",
    [
        {"by": SITE},
        {"by": SITE, "weights": W, "min_obs": 27},
        {"cov": "HC3"},
        {"cov": mf.Cluster(np.arange(N) % 9)},
        {"cov": mf.HAC(3)},
        {"intercept": False},
        {"method": "qr"},
        {"method": "svd"},
        {"window": 40},
        {"weights": np.add.outer(W, np.arange(M))},
        {"only": ("coef", "se")},
    ],
    ids=lambda options: "+".join(options),
)
def test_each_option_gives_what_it_gives_for_an_array(form, options):
    same(ols(X, form(GAPPED), **options), ols(X, GAPPED, **options), "coef", "se", "nobs")


@FORMATS
@pytest.mark.parametrize(
    "estimator",
    [
        lambda y: mf.ridge(X, y, 2.0),
        lambda y: mf.lasso(X, y, 0.05),
        lambda y: mf.pcr(X, y, 2),
        lambda y: mf.bayes(X, y, 0, 10, 1),
        lambda y: mf.select(X, y).fit,
        lambda y: mf.gls(X, y, mf.AR1()),
        lambda y: mf.mixed("~ x + (1 | site)", y, data=CELLS),
        lambda y: mf.gee("~ x", y, data=CELLS, cluster=np.arange(N) // 3),
        lambda y: mf.ols("~ x + site + offset(o)", y, data=CELLS),
        lambda y: mf.ols("~ scale(x)", y, data=CELLS.assign(x=np.where(W > 0, X[:, 0], np.nan))),
        lambda y: mf.Accumulator().add(X[:40], y[:40]).add(X[40:], y[40:]).fit(),
        lambda y: mf.ols(X, y.T, axis=1),
    ],
)
def test_each_estimator_takes_one(form, estimator):
    with quiet():
        same(estimator(form(GAPPED[:, ORDINARY])), estimator(GAPPED[:, ORDINARY]), "coef")


@FORMATS
def test_what_follows_a_fit_reads_the_rows_again(form):
    got, want = ols(X, form(GAPPED[:, ORDINARY]), by=SITE), ols(X, GAPPED[:, ORDINARY], by=SITE)
    for pick in (lambda fit: fit, lambda fit: fit[1], lambda fit: fit[:, [8, 2]], lambda fit: fit[2, 4]):
        same(pick(got), pick(want), "resid", "fitted", "r2")
        same(pick(got).influence(), pick(want).influence(), "cooks")
        same(pick(got).residual_tests(), pick(want).residual_tests(), "durbin_watson", "skew")
    same(pickle.loads(pickle.dumps(got)), want, "coef")


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int32, np.int64, np.float32])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix])
def test_any_type_and_format_is_read(dtype, form):
    values = Y[:, ORDINARY].astype(dtype)
    same(mf.ols(X, form(values)), mf.ols(X, values), "coef", "se")


def test_entries_that_repeat_or_are_out_of_order_are_summed_in_a_copy():
    matrix = sparse.csc_array(([1.0, 2, 4, 8, 3], [7, 2, 7, 0, 5], [0, 4, 5]), (N, 2))
    same(mf.ols(X, matrix), mf.ols(X, matrix.toarray()), "coef", "se")
    assert matrix.indices.tolist() == [7, 2, 7, 0, 5]


@FORMATS
def test_tall_columns_are_summed_in_blocks_of_rows(form):
    rng, n = np.random.default_rng(2), 30_000
    x, weights, site = rng.normal(size=(n, 10)), rng.integers(3, size=n), rng.integers(2, size=n)
    values = rng.exponential(size=(n, 70)) * (rng.random((n, 70)) < 0.1)
    fit = mf.ols(x, form(values), weights=weights, by=site)
    for j in (0, 69):
        truth = direct_fit(x[site == 1], values[site == 1, j], weights[site == 1])
        close(fit.coef[1, j], truth.coef)
        close(fit.se[1, j], truth.se)


def test_threads_do_not_change_a_bit():
    rng = np.random.default_rng(1)
    x, matrix = rng.normal(size=(3000, 4)), sparse.random(3000, 700, 0.1, "csr", random_state=2)
    np.testing.assert_array_equal(mf.ols(x, matrix, threads=1).se, mf.ols(x, matrix, threads=2).se)


@FORMATS
@pytest.mark.parametrize("options", [{}, {"covariates": X[:, 1:]}, {"weights": W}], ids=["plain", "covariates", "w"])
def test_a_scan_takes_sparse_candidates_and_responses(form, options):
    candidates, y = GAPPED[:, 8:], Y[:, :4]
    with quiet():
        want = mf.scan(candidates, y, **options)
        for given in ((form(candidates), y), (candidates, form(y)), (form(candidates), form(y))):
            same(mf.scan(*given, **options), want, "coef", "se", "p")
            same(mf.scan(*given, p_below=0.2, **options), mf.scan(candidates, y, p_below=0.2, **options), "p")


@pytest.mark.portable
class TestBadInput:
    def test_a_sparse_design_is_refused(self):
        with pytest.raises(TypeError, match="X is a sparse"):
            mf.ols(sparse.csr_array(X), Y)

    def test_a_dense_covariance_is_refused(self):
        with pytest.raises(TypeError, match="toarray"):
            mf.gls(X, sparse.csr_array(Y), np.eye(N))

    def test_indices_outside_the_shape(self):
        matrix = sparse.csr_array(Y)
        matrix.indices[3] = M
        with pytest.raises(ValueError, match="outside its shape"):
            mf.ols(X, matrix)

    def test_other_rows(self):
        with pytest.raises(ValueError, match="rows"):
            mf.ols(X, sparse.csr_array(Y[1:]))

    def test_a_gap_where_none_is_allowed(self):
        with pytest.raises(ValueError, match="missing"):
            mf.ols(X, sparse.csr_array(GAPPED), missing="raise")

    def test_an_infinity_spoils_no_other_fit(self):
        values = Y[:, ORDINARY]
        values[3, 1] = np.inf
        fit = ols(X, sparse.csc_array(values))
        assert np.flatnonzero(fit.status).tolist() == [1]
        assert fit.status[1] == mf.Status.NONFINITE

    def test_what_is_no_array_is_refused_unread(self):
        class Endless:
            def __len__(self):
                return 10**9

            def __getitem__(self, index):
                assert index == 0, "it was read"
                return Endless()

        with pytest.raises(TypeError, match="Endless"):
            mf.ols(X, Endless())


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_a_matrix_too_large_to_be_dense_is_fitted(form):
    """As an array it would take 320 GB."""
    done = run(f"""
        from scipy import sparse
        n, rng = 200_000, np.random.default_rng(0)
        places = rng.integers(n, size=(2, 1_000_000))
        y, x = sparse.coo_array((np.ones(1_000_000), places), (n, n)).asformat("{form}"), rng.normal(size=n)
        centred = x - x.mean()
        np.testing.assert_allclose(mf.ols(x, y).coef[:, 1], centred @ y / (centred @ centred), atol=1e-15)
    """)
    assert done.returncode == 0, done.stderr
