"""The members of mixed models and GEE by variant, against dense algebra at the fit's own variances."""

import pickle
from functools import cached_property
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import manyfit as mf
from mixed_truth import Satterthwaite, dense, term_rows
from truth import close, quiet

pytestmark = pytest.mark.portable

MODELS = {"slope": "(x | a)", "crossed": "(1 | a) + (1 | b)", "nested, by ML": "(1 | a/c)", "gee": None}
VARIANTS = ["weights", "gaps", "deficient", "no intercept", "responses", "groups", "pickled", "loaded"]
SETS = [(), *((name,) for name in VARIANTS), *combinations(VARIANTS[:6], 2), tuple(VARIANTS)]
# Each model takes every single variant, and the pairs in turn.
CASES = [
    (model, names)
    for turn, model in enumerate(MODELS)
    for at, names in enumerate(SETS)
    if (len(names) != 2 or at % 2 == turn % 2) and not (model == "gee" and names == ("weights",))
]
FIELDS = ("estimate", "se", "upper", "df", "df_den", "f", "p")
K = np.array([[1, 0.5, -1, 0, 2, 0], [0, 1, 0, 0, 0, 1], [0, 0, 3, 1, 0, 0]])
NEW = pd.DataFrame({"x": [0.3, -2, 1], "f": ["q", "p", "r"], "half": 1}).assign(twice=lambda d: 2 * d.x)
NEW_WEIGHTS = np.array([1, 4, 0.5])


def frame():
    rng = np.random.default_rng(5)
    a, visit, half = np.indices((12, 8, 2)).reshape(3, -1)
    data = pd.DataFrame({"a": a, "visit": visit, "half": half, "c": visit // 2, "b": rng.integers(0, 5, 192)})
    data = data.assign(x=rng.normal(size=192), f=rng.choice(list("pqr"), 192), w=rng.lognormal(size=192))
    effects = 1.5 * rng.normal(size=12)[a] + rng.normal(size=12)[a] * data.x + rng.normal(size=5)[data.b]
    y = data.x + effects + 1.5 * rng.normal(size=48)[4 * a + data.c] + rng.normal(size=192)
    return data.assign(y=y, v=effects + rng.normal(size=192), twice=2 * data.x).sample(frac=1, random_state=1)


def columns_of(data, intercept):
    q, r = (data.f == "q").to_numpy(), (data.f == "r").to_numpy()
    first = [np.ones(len(data)), data.x] if intercept else [data.x, data.f == "p"]
    return np.column_stack([*first, q, r, data.x * q, data.x * r]).astype(float)


class Case:
    """The fit of y in the second half, which is the last of any batch, and the same from dense matrices."""

    def __init__(self, model, names, folder):
        self.model, self.names, data = model, names, frame()
        self.is_mixed, self.intercept = model != "gee", "no intercept" not in names
        self.is_weighted = self.is_mixed and "weights" in names
        if "gaps" in names:
            data.loc[data.index % 11 == 1, "y"] = data.loc[[5, 77], "x"] = np.nan
            data.loc[9, "w"] = 0
        data = data if "groups" in names else data[data.half == 1]
        left = "v + y" if "responses" in names else "y"
        formula = f"{left} ~ {int(self.intercept)} + x * f" + " + twice" * ("deficient" in names)
        options = {"by": "half" if "groups" in names else None}
        with quiet():
            if self.is_mixed:
                options |= {"weights": "w" if self.is_weighted else None, "reml": "ML" not in model}
                self.batch = mf.mixed(f"{formula} + {MODELS[model]}", data, **options)
            else:
                self.batch = mf.gee(formula, data, cluster="a", time="visit", correlation="ar1", **options)
        if "pickled" in names:
            self.batch = pickle.loads(pickle.dumps(self.batch))
        if "loaded" in names:
            self.batch.save(folder / "fit.npz")
            self.batch = mf.load(folder / "fit.npz")
        self.place = (1,) * len(self.batch.shape)
        self.fit = self.batch[self.place] if self.place else self.batch
        self.rows = data[(data.half == 1) & ((data.w > 0) | (not self.is_weighted))].dropna()
        self.X, self.y = columns_of(self.rows, self.intercept), self.rows.y.to_numpy()
        self.kept = [j for j, name in enumerate(self.fit.names) if name != "twice"]

    def widened(self, matrix):
        """With a column for the aliased coefficient, such that the rows stay estimable."""
        return np.insert(matrix, 4, 2 * matrix[:, int(self.intercept)], axis=1) if "deficient" in self.names else matrix

    def both(self, member):
        """Of the whole batch and then selected, and of the selected fit."""
        with quiet():
            whole, one = member(self.batch), member(self.fit)
        fields = {name: np.asarray(getattr(whole, name))[self.place] for name in FIELDS if hasattr(one, name)}
        return [SimpleNamespace(**fields, terms=getattr(whole, "terms", None)), one]

    @cached_property
    def truth(self):
        """The coefficients, their covariance, and a function from hypotheses to their degrees of freedom."""
        rows, fit = self.rows, self.fit
        if self.is_mixed:
            labels = {"a": rows.a, "b": rows.b, "c:a": 4 * rows.a + rows.c}
            z = np.c_[np.ones(len(rows)), rows.x]
            parts = [(labels[name].to_numpy(), z[:, : len(cov)], cov) for name, cov in fit.re_cov.items()]
            arguments = self.X, self.y, parts, fit.sigma, fit.reml, rows.w.to_numpy() if self.is_weighted else 1
            loglik, coef, vcov, _ = dense(*arguments)
            method = Satterthwaite(*arguments)
            assert method.possible_gain < 1e-7
            close(fit.loglik, loglik)
            return coef, vcov, method.df
        a, visit = rows.a.to_numpy(), rows.visit.to_numpy()
        solved = np.linalg.solve(np.equal.outer(a, a) * fit.working_corr[np.ix_(visit, visit)], self.X)
        bread = np.linalg.inv(self.X.T @ solved)
        coef = bread @ solved.T @ self.y
        scores = np.eye(12)[a].T @ (solved * (self.y - self.X @ coef)[:, None])
        return coef, bread @ scores.T @ scores @ bread, lambda matrix: np.inf

    def wald(self, matrix, value=0):
        coef, vcov, df = self.truth
        gap = matrix @ coef - value
        f, df_den = gap @ np.linalg.solve(matrix @ vcov @ matrix.T, gap) / len(matrix), df(matrix)
        return f, df_den, stats.f.sf(f, len(matrix), min(df_den, 1e9))


def coefficients(case):
    coef, vcov, df = case.truth
    close(case.fit.coef[case.kept], coef, 1e-7)
    close(case.fit.vcov()[np.ix_(case.kept, case.kept)], vcov, 1e-7)
    close(case.fit.p[case.kept], [case.wald(row[None])[2] for row in np.eye(6)], 1e-3)
    if case.is_mixed:
        close(case.fit.df[case.kept], [df(row[None]) for row in np.eye(6)], 1e-4)


def contrast(case):
    coef, vcov, df = case.truth
    se, own_df = np.sqrt(np.diag(K @ vcov @ K.T)), [df(row[None]) for row in K]
    for found in case.both(lambda fit: fit.contrast(case.widened(K), 0.5, 0.9)):
        close([found.estimate, found.se], [K @ coef, se], 1e-7)
        close(found.p, 2 * stats.t.sf(abs(K @ coef - 0.5) / se, own_df), 1e-3)
        close(found.upper - found.estimate, stats.t.ppf(0.95, own_df) * se, 1e-4)
    if "deficient" in case.names:
        assert np.isnan([case.fit.contrast("x").p, case.fit.f_test("x, x:f").p]).all()


def f_test(case):
    for found in case.both(lambda fit: fit.f_test(case.widened(K), [1, 0, 0.5])):
        close([found.f, found.df_den, found.p], case.wald(K, [1, 0, 0.5]), 1e-3)
    for found in case.both(lambda fit: fit.f_test("x:f")):
        close([found.f, found.df_den, found.p], case.wald(np.eye(6)[4:]), 1e-3)


def anova(case):
    x, f, both = ([1], [2, 3], [4, 5]) if case.intercept else ([0], [1, 2, 3], [4, 5])
    ones = [0] * case.intercept
    hypotheses = {
        1: [term_rows(case.X, ones, x), term_rows(case.X, ones + x, f), term_rows(case.X, ones + x + f, both)],
        2: [term_rows(case.X, ones + f, x), term_rows(case.X, ones + x, f), np.eye(6)[both]],
        3: [np.eye(6)[x], np.eye(6)[f], np.eye(6)[both]],
    }
    for kind, matrices in hypotheses.items():
        for table in case.both(lambda fit, kind=kind: fit.anova(kind)):
            for name, matrix in zip(("x", "f", "x:f"), matrices, strict=True):
                at = table.terms.index(name)
                if name == "x" and kind > 1 and "deficient" in case.names:
                    assert (table.df[at], np.isnan(table.p[at])) == (0, True)
                    continue
                assert table.df[at] == len(matrix)
                close([table.f[at], table.df_den[at], table.p[at]], case.wald(matrix), 1e-3)


def predict_interval(case):
    coef, vcov, df = case.truth
    X, z = columns_of(NEW, case.intercept), np.c_[np.ones(3), NEW.x]
    variance, own_df = np.diag(X @ vcov @ X.T), [df(row[None]) for row in X]
    covariances = case.fit.re_cov.values() if case.is_mixed else ()
    added = sum(np.diag(z[:, : len(cov)] @ cov @ z[:, : len(cov)].T) for cov in covariances)
    margins = {
        "confidence": stats.t.ppf(0.95, own_df) * np.sqrt(variance),
        "prediction": stats.t.ppf(0.95, own_df) * np.sqrt(variance + added + case.fit.sigma**2 / NEW_WEIGHTS),
        "simultaneous": np.sqrt(6 * stats.f.ppf(0.9, 6, min(df(np.eye(6)), 1e9)) * variance),
    }
    for kind, margin in margins.items():
        options = {"kind": kind, "level": 0.9, "weights": NEW_WEIGHTS}
        close(case.fit.predict_interval(NEW, **options).upper - X @ coef, margin, 1e-4)
        close(case.batch.predict_interval(NEW, **options).upper[case.place] - X @ coef, margin, 1e-4)
        if "groups" in case.names:
            by_group = case.batch.predict_interval(NEW, by="half", **options).lower
            close(X @ coef - by_group[(slice(None), *case.place[1:])], margin, 1e-4)


def residuals(case):
    if {"pickled", "loaded"} & set(case.names):
        with pytest.raises(ValueError, match="needs the rows"):
            _ = case.fit.resid
        return
    expected = case.y - case.fit.predict(case.rows)
    assert np.isclose(expected[:, None], case.fit.resid, 1e-9, 1e-9).any(axis=1).all()
    assert case.fit.nobs == len(expected)


@pytest.mark.parametrize(("model", "names"), CASES, ids=[" + ".join((model, *names)) for model, names in CASES])
def test_members(model, names, tmp_path):
    case = Case(model, names, tmp_path)
    assert case.fit.status == mf.Status.RANK_DEFICIENT * ("deficient" in names)
    for member in (coefficients, contrast, f_test, anova, predict_interval, residuals):
        member(case)
