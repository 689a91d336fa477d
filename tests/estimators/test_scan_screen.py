"""Scans with gaps, against a fit of each pair; and screened scans, against the whole table."""

import numpy as np
import pytest

import manyfit as mf
from truth import close, direct_fit, quiet


def with_gaps(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def hits_are_those_of_the_table(G, Y, X, levels, **options):
    with quiet():
        table = mf.scan(G, Y, X, **options)
    for level in levels:
        with pytest.warns(mf.FitWarning) as from_table:
            mf.scan(G, Y, X, p_below=1, **options)
        with pytest.warns(mf.FitWarning) as from_hits:
            hits = mf.scan(G, Y, X, p_below=level, **options)
        assert str(from_hits[0].message) == str(from_table[0].message)
        assert hits.n_tests == table.n_tests
        is_hit = table.p < level
        assert is_hit.any()
        np.testing.assert_array_equal([hits.candidate, hits.response], np.nonzero(is_hit))
        for name in ("coef", "se", "nobs", "df_resid", "status"):
            np.testing.assert_array_equal(getattr(hits, name), getattr(table, name)[is_hit])


@pytest.mark.parametrize("n", [41, 330, 1500])
@pytest.mark.parametrize("gaps", ["", "y", "x", "xy"])
@pytest.mark.parametrize("kind", ["plain", "weighted", "deficient"])
def test_the_screen_changes_nothing(rng, n, gaps, kind):
    X, G, Y = rng.normal(size=(n, 3)), rng.normal(size=(n, 131)), rng.normal(size=(n, 101))
    # Pairs whose |t| is spread closely about every threshold.
    Y[:, :70] += G[:, :70] * rng.uniform(2, 7, 70) / np.sqrt(n)
    G[:, 60:80], Y[:, 65:75] = rng.random((n, 20)) < 0.02, rng.standard_cauchy((n, 10))
    G[:, 80], G[:, 81], G[:, 82], G[:, 83] = 2, X[:, 0], X[:, 1] + 0.02 * G[:, 83], Y[:, 0]
    G[:, 90], G[:, 91], G[:, 92], G[5, 100] = G[:, 90] * 1e150, G[:, 91] * 1e-90, G[:, 92] + 1e9, np.inf
    Y[:, 80], Y[:, 81], Y[:, 82], Y[:, 83] = 1, X[:, 0] + 1e-7 * Y[:, 81], Y[:, 82] * 1e-150, Y[:, 83] * 1e90
    G[:, 110] = Y[:, 90] = (-1.0) ** np.arange(n)  # the largest sums that the integers must hold
    if "x" in gaps:
        G = with_gaps(rng, G, rng.choice([0, 0.01, 0.1, 0.4], G.shape[1], p=[0.3, 0.5, 0.17, 0.03]))
    if "y" in gaps:
        Y = with_gaps(rng, Y, rng.choice([0, 0.05, 0.2, 0.6], Y.shape[1], p=[0.3, 0.5, 0.17, 0.03]))
    if kind == "deficient":
        X[:, 2] = X[:, 0] - X[:, 1]
    weights = np.r_[0, rng.random(n - 1)] if kind == "weighted" else None
    hits_are_those_of_the_table(G, Y, X, [5e-3, 1e-4, 1e-7], weights=weights)


@pytest.mark.parametrize("hidden_in", ["candidates", "responses"])
def test_hits_that_outliers_in_the_other_s_gaps_would_hide(rng, hidden_in):
    """Over all its own rows such a column has little correlation with its partner; over the rows of the pair, much."""
    n, count = 400, 96
    X, G = rng.normal(size=(n, 2)), rng.normal(size=(n, count))
    Y = 0.28 * G + rng.normal(size=(n, count))
    outlying, lacking = (G, Y) if hidden_in == "candidates" else (Y, G)
    for j in range(count):
        rows = rng.choice(n, 4, replace=False)
        outlying[rows, j], lacking[rows, j] = rng.uniform(2, 25), np.nan
    G[:, -1] = 0
    hits_are_those_of_the_table(G, Y, X, [1e-5, 1e-7])


def test_a_pair_with_gaps_owes_no_bit_to_its_neighbours(rng):
    n = 150
    X, G, Y = rng.normal(size=(n, 9)), rng.normal(size=(n, 30)), with_gaps(rng, rng.normal(size=(n, 12)), 0.08)
    G[:, ::5] = with_gaps(rng, G[:, ::5], 0.1)
    Y[:, 4:8] = Y[:, [3]] + rng.normal(size=(n, 4))  # the same gaps
    Y[:, 6] = rng.normal(size=n)
    Y[:, 10:], G[:, 1] = with_gaps(rng, Y[:, 10:], 0.55), with_gaps(rng, G[:, 1], 0.5)
    scan = mf.scan(G, Y, X)
    for i, j in np.ndindex(7, 12):
        truth = direct_fit(np.c_[X, G[:, i]], Y[:, j])
        close([scan.coef[i, j], scan.se[i, j], scan.nobs[i, j]], [truth.coef[-1], truth.se[-1], truth.nobs])
    candidates, responses = np.argsort(np.isnan(G).any(axis=0)), rng.permutation(12)
    again = mf.scan(G[:, candidates], Y[:, responses], X)
    np.testing.assert_array_equal(again.se, scan.se[candidates][:, responses])


def test_more_factors_of_gaps_than_are_held_at_once(rng):
    n = 260
    X, G, Y = rng.normal(size=(n, 99)), rng.normal(size=(n, 5)), with_gaps(rng, rng.normal(size=(n, 230)), 0.02)
    scan = mf.scan(G, Y, X)
    for j in (0, 99, 100, 104, 229):
        close(scan.se[3, j], direct_fit(np.c_[X, G[:, 3]], Y[:, j]).se[-1])
    assert scan.n_tests == 5 * 230
