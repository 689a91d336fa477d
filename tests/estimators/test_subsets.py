"""Searches among subsets, against enumeration."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import manyfit as mf
from truth import close, direct_fit, ols, quiet

pytestmark = pytest.mark.portable

CRITERIA = ["fpe", "aic", "bic", "cp", "adj_r2", "press"]


def score_of(X, y, columns, criterion, **options):
    fit = ols(X[:, list(columns)], y, **options)
    if criterion == "cp":
        return fit.rss / ols(X, y, **options).sigma ** 2 - fit.nobs + 2 * fit.rank
    return fit.influence().press if criterion == "press" else getattr(fit, criterion)


def rss_of(X, y, columns):
    A = np.c_[np.ones(len(y)), X[:, list(columns)]]
    return ((y - A @ np.linalg.lstsq(A, y)[0]) ** 2).sum()


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("intercept", [True, False])
def test_the_best_score_of_each_size(rng, criterion, intercept):
    X = rng.normal(size=(25, 6)) @ rng.normal(size=(6, 6))
    y, options = X[:, 0] + 2 * rng.normal(size=25), {"weights": rng.uniform(size=25), "intercept": intercept}
    sign = -1 if criterion == "adj_r2" else 1
    best = [
        min((sign * score_of(X, y, s, criterion, **options), s) for s in combinations(range(6), size))
        for size in range(7)
    ]
    found = mf.select(X, y, criterion=criterion, **options)
    close(found.score, [sign * score for score, _ in best])
    assert [tuple(np.flatnonzero(row[int(intercept) :])) for row in found.subsets] == [s for _, s in best]
    assert tuple(np.flatnonzero(found.chosen[int(intercept) :])) == min(best)[1]


@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(30, 13)) @ rng.normal(size=(13, 13)), rng.normal(size=30)
    if seed % 2:
        X[:, 7], X[:, 2] = X[:, 1] - X[:, 9], 4
    masks = (np.arange(2**13)[:, None] >> np.arange(13)) & 1
    rss = ols(X * masks[:, None, :], y).rss
    close(mf.select(X, y).rss, [rss[masks.sum(1) == size].min() for size in range(14)])
    kept = mf.select(X, y, keep=[3, "x5"], max_size=6)
    close(
        kept.rss,
        [np.nan] * 2 + [rss[(masks.sum(1) == size) & (masks[:, [3, 5]].sum(1) == 2)].min() for size in range(2, 7)],
    )


@pytest.mark.parametrize("criterion", ["bic", "press", "cp"])
def test_stepwise_searches_are_greedy(rng, criterion):
    X, y = rng.normal(size=(30, 7)) @ rng.normal(size=(7, 7)), rng.normal(size=30)
    forward, backward = [set()], [set(range(7))]
    for _ in range(7):
        forward.append(min((forward[-1] | {j} for j in backward[0] - forward[-1]), key=lambda s: rss_of(X, y, s)))
        backward.append(min((backward[-1] - {j} for j in backward[-1]), key=lambda s: rss_of(X, y, s)))
    for search, steps in (("forward", forward), ("backward", backward[::-1])):
        found = mf.select(X, y, search=search, criterion=criterion)
        assert [set(np.flatnonzero(row[1:])) for row in found.subsets] == steps
        close(found.score, [score_of(X, y, s, criterion) for s in steps])


def test_forward_search_of_a_wide_problem(rng):
    X = rng.normal(size=(60, 20_000))
    found = mf.select(X, 5 * X[:, 17] + 3 * X[:, 12_345] + 0.1 * rng.normal(size=60), search="forward", max_size=2)
    assert np.flatnonzero(found.chosen).tolist() == [0, 18, 12_346]


def test_an_exact_fit_takes_no_more_than_it_needs(rng):
    X = rng.normal(size=(20, 6))
    for search in ("best", "forward", "backward"):
        assert np.flatnonzero(mf.select(X, 3 + X[:, 1] - X[:, 4], search=search).chosen).tolist() == [0, 2, 5]


@pytest.mark.parametrize("search", ["best", "forward", "backward"])
def test_terms_move_together_in_each_group(rng, search):
    data = pd.DataFrame(
        {
            "x": rng.normal(size=120),
            "z": rng.normal(size=120),
            "g": np.tile(list("abcd"), 30),
            "by": np.arange(120) // 60,
        }
    )
    data["y"] = np.where(data.by == 0, 3.0 * (data.g == "c"), 2 * data.x) + 0.3 * rng.normal(size=120)
    data.loc[(data.by == 0) & (data.g == "d"), "g"] = "a"
    with quiet():
        found = mf.select("y ~ x + g + z", data, by="by", search=search, criterion="bic")
    assert found.chosen[:, 1:5].tolist() == [[False, True, True, True], [True, False, False, False]]
    assert (found.subsets[..., 2:5].sum(-1) % 3 == 0).all()
    assert len(found.tidy()) == found.subsets.size
    assert mf.select("y ~ x + g + z", data[60:], keep="g", search=search).chosen[2:5].all()


def test_the_fit_is_that_of_the_chosen_columns(rng, tmp_path):
    X = rng.normal(3, 1, (5, 40, 5))
    y = X[..., 1] - X[..., 3] + 0.5 * rng.normal(size=(5, 40))
    X[2, 7, 0] = np.nan
    found = mf.select(X, y, criterion="bic")
    found.fit.save(tmp_path / "fit.npz")
    chosen, used = found.chosen[2], np.arange(40) != 7
    alone = mf.ols(X[2][used][:, chosen[1:]], y[2, used])
    assert not chosen.all()
    for fit in (found.fit[2], mf.load(tmp_path / "fit.npz")[2]):
        assert not np.r_[fit.coef[~chosen], fit.se[~chosen], fit.status, fit.aliased].any()
        assert np.isnan(fit.p[~chosen]).all()
        for name in ("coef", "se", "p"):
            close(getattr(fit, name)[chosen], getattr(alone, name))
        for name in ("rank", "r2", "adj_r2", "f", "aic", "cond"):
            close(getattr(fit, name), getattr(alone, name))
        close(fit.vcov()[np.ix_(chosen, chosen)], alone.vcov())
        close(fit.predict_interval(X[0]).upper, alone.predict_interval(X[0][:, chosen[1:]]).upper)
        close(fit.constrain("x1 = 1").coef[chosen], alone.constrain(np.eye(6)[2, chosen], 1).coef)
    close(found.fit.influence().cooks[2, used], alone.influence().cooks)


@pytest.fixture
def wide(rng):
    """Too wide for the chosen fits to be made in the call."""
    X = rng.normal(size=(30, 520))
    return X, 3 * X[:, [5, 77]] + 0.1 * rng.normal(size=(30, 2))


def test_the_late_fit_of_a_wide_search_notices_changed_rows(wide):
    X, Y = wide
    best = mf.select(X, Y, search="forward", max_size=1)
    close(best[1].fit.coef[[0, 78]], direct_fit(X[:, 77], Y[:, 1]).coef)
    X[3, 400] += 1e-9
    for result in (best, best[0]):
        with pytest.raises(ValueError, match="changed"):
            _ = result.fit


def test_a_wide_search_keeps_its_fit_in_a_file(wide, tmp_path):
    X, Y = wide
    best = mf.select(X, Y[:, 0], search="forward", max_size=1)
    with pytest.raises(ValueError, match=r"read \.fit before"):
        _ = pickle.loads(pickle.dumps(best)).fit
    best.save(tmp_path / "best.npz")
    for back in (mf.load(tmp_path / "best.npz"), pickle.loads(pickle.dumps(best))):
        close(back.fit.se[[0, 6]], direct_fit(X[:, 5], Y[:, 0]).se)
