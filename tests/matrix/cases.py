"""A variant's fit by manyfit, beside a dense model of each fit in it."""

import pickle
import tempfile
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

import manyfit as mf
from matrix import data
from matrix.dense import LAGS, Dense
from truth import quiet

# The first fixes a coefficient. So does the second, but only together with a subset that lacks `u`.
CONSTRAINTS = (({data.XC: 1}, 0.4), ({"x": 1, "u": -2}, 0.3))
CLUSTERS = {"cluster": ("industry",), "two-way cluster": ("firm", "industry")}
WINDOW, MIN_OBS, HALFLIFE = 42, 32, 25
CROWD = 70  # responses that are fitted beside the real ones, and then left out
ONLY = ("coef", "se", "t", "p", "log10p", "sigma", "rss", "r2", "adj_r2", "f", "f_p")


def saved_and_loaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.npz"))
        return mf.load(Path(folder, "fit.npz"), trust=True)


def rows_of(argument, rows):
    """With `g` declared, so that its levels may come in any chunk."""
    if isinstance(argument, xr.Dataset):
        frame = rows_of(argument.to_pandas(), rows)
        return xr.Dataset({name: ("row", frame[name].array) for name in frame})
    if sparse.issparse(argument):
        return argument[rows]
    if not isinstance(argument, pd.DataFrame | pd.Series):
        return argument
    return (argument.astype({"g": "category"}) if "g" in argument else argument).iloc[rows]


class Case:
    """`fit` is manyfit's, and `dense` maps an index into it to the dense model of that fit."""

    def __init__(self, recipe):
        self.recipe, self.design = recipe, data.design_of(recipe)
        self.new_columns = data.new_rows(recipe)
        if recipe.stack:
            self.tables = [data.series(recipe, number, data.ROWS) for number in range(3)]
        else:
            self.tables = [data.panel(recipe) if recipe.groups else data.series(recipe, 0, data.ROWS)]
        self.columns = self.tables[0]
        self.n = len(self.columns["x"])
        self.responses = data.RESPONSES if recipe.responses else data.RESPONSES[:1]
        self.response_labels = range(3) if recipe.container == "sparse" else self.responses
        self.site_of_row = self.columns.get("site", np.full(self.n, ""))

        leading = (self.n,) if recipe.windows else (3,) if recipe.stack or recipe.groups else ()
        self.whole_shape = leading + (3,) * recipe.responses
        self.known_sigma = np.full(self.whole_shape, 1.3)
        if recipe.cov == "known sigma per fit":
            self.known_sigma = np.random.default_rng(4).uniform(0.7, 2, self.whole_shape)
        # The positions on the whole batch's first axis that `fit` holds.
        self.held = list(range(self.whole_shape[0])) if recipe.batch else None
        if recipe.part:
            self.held = self.sampled_windows[::-1] if recipe.windows else [2, 0] if recipe.gaps else [2, 1]
        self.shape = (len(self.held), *self.whole_shape[1:]) if recipe.batch else ()
        self.fit, self.chosen = self.make(self.design)

    # By manyfit

    def make(self, design):
        """The fit of a design, and for the whole batch, which coefficients were chosen."""
        recipe, options = self.recipe, self.options()
        chosen = np.ones((*self.whole_shape, len(design.names)), bool)
        if recipe.stack:
            X = np.stack([design.matrix(table)[:, design.intercept :] for table in self.tables])
            inputs, options["intercept"] = (X, np.stack([table["y0"] for table in self.tables])), design.intercept
            if recipe.container == "dataset":
                inputs = xr.DataArray(X, dims=("fit0", "row", "column")), xr.DataArray(inputs[1], dims=("fit0", "row"))
        else:
            inputs = self.formula_inputs(design, options)
        with quiet():
            if recipe.subset:
                columns = design.names[design.intercept :]
                keep = [j for j, name in enumerate(columns) if name != "u" and not name.startswith("g[T.")]
                best = mf.select(*inputs, criterion="bic", keep=keep, **options)
                fit, chosen = best.fit, best.chosen
            elif recipe.accumulated:
                fit = self.accumulated(*inputs, **options)
            else:
                fit = (mf.gls if recipe.gls else mf.ols)(*inputs, **options)
            if recipe.ar1 and design is self.design:
                self.rho = fit.rho  # that it is the best is tested in test_ar1.py
            if recipe.constrained:
                fit = fit.constrain(*self.design.equations(CONSTRAINTS))
        if recipe.crowded:
            fit, chosen = fit[..., : len(self.responses)], chosen[..., : len(self.responses), :]
        if recipe.part:
            fit = fit[self.held]
        if recipe.loaded:
            fit = saved_and_loaded(fit)
        if recipe.pickled:
            fit = pickle.loads(pickle.dumps(fit))
        return fit, chosen

    def accumulated(self, X, y, *, intercept=True, cov="classical", method="qr", min_obs=None, **options):
        total = mf.Accumulator(intercept)
        for level in "cab":
            rows = np.flatnonzero(self.columns["g"] == level)
            if self.recipe.stack:
                total.add(X[:, rows], y[:, rows], **{name: own[..., rows] for name, own in options.items()})
            else:
                total.add(X, rows_of(y, rows), **{name: rows_of(own, rows) for name, own in options.items()})
        return total.fit(cov=cov, method=method, min_obs=min_obs)

    def formula_inputs(self, design, options):
        frame, right = pd.DataFrame(self.columns), design.right_side
        if self.recipe.offset:  # the dense model is of the responses as they were
            frame = frame.assign(**{name: frame[name] + frame["o"].fillna(0) for name in self.responses})
            right += " + offset(o)"
        crowd = {f"crowd{j}": np.roll(frame["y0"], j) for j in range(CROWD * self.recipe.crowded)}
        frame, left = pd.concat([frame, pd.DataFrame(crowd)], axis=1), [*self.responses, *crowd]
        is_dataset = self.recipe.container == "dataset"
        if is_dataset:
            frame = xr.Dataset({name: ("row", frame[name].to_numpy()) for name in frame})
        if not self.recipe.apart:
            return f"{' + '.join(left)} ~ {right}", frame
        options["data"] = frame[[name for name in frame if name not in (*data.RESPONSES, *crowd)]]
        if self.recipe.container == "sparse":
            return f"~ {right}", (sparse.csr_array if self.recipe.gaps else sparse.csc_array)(frame[left].to_numpy())
        return f"~ {right}", frame[left if self.recipe.responses else left[0]]

    def options(self):
        recipe, options = self.recipe, {}
        if recipe.cov != "classical":
            options["cov"] = self.cov()
        if recipe.method != "auto":
            options["method"] = recipe.method
        if recipe.weights:
            options["weights"] = np.stack([table["w"] for table in self.tables]) if recipe.stack else "w"
        if recipe.groups:
            options["by"] = self.site_of_row if recipe.stack else "site"
        if recipe.min_obs:
            options["min_obs"] = self.min_obs
        if recipe.only:
            options["only"] = ONLY
        if recipe.gls:
            options["error_cov"] = mf.AR1(df="residual") if recipe.ar1 else data.error_cov(self.n)
        if recipe.windows:
            options["window"] = mf.Window(
                WINDOW if recipe.window else None,
                on=self.columns["time"] if recipe.window == "times" else None,
                min_obs=None if recipe.min_obs else MIN_OBS,
                halflife=HALFLIFE if recipe.decay else None,
            )
        return options

    @property
    def min_obs(self):
        if self.recipe.windows:
            return MIN_OBS
        return min(data.SITES.values()) + 1 if self.recipe.min_obs else 1

    def cov(self):
        name = self.recipe.cov
        if name in CLUSTERS:
            return mf.Cluster(*(self.columns[way] for way in CLUSTERS[name]))
        if name == "known sigma per fit":
            crowd = np.ones((*self.whole_shape[:-1], CROWD * self.recipe.crowded))
            return mf.KnownSigma(np.concatenate([self.known_sigma, crowd], axis=-1))
        if self.recipe.known_sigma:
            return mf.KnownSigma(1.3)
        return {"HAC": mf.HAC(LAGS), "HAC default lags": mf.HAC()}.get(name, name)

    @cached_property
    def new(self):
        """The rows to predict at."""
        if self.recipe.stack:
            return self.design.matrix(self.new_columns)[:, self.design.intercept :]
        return pd.DataFrame(self.new_columns)

    # What it should hold

    @cached_property
    def names(self):
        if not self.recipe.stack:
            return self.design.names
        first = int(self.design.intercept)
        return ("Intercept",) * first + tuple(f"x{j}" for j in range(len(self.design.names) - first))

    @cached_property
    def terms(self):
        if self.recipe.stack:
            return {name: [j] for j, name in enumerate(self.names) if name != "Intercept"}
        return {term: [self.names.index(name) for name in names] for term, names in self.design.terms.items()}

    @cached_property
    def sites(self):
        """The key of each position on the first axis."""
        return (self.site_of_row if self.recipe.windows else np.array(list(data.SITES)))[self.held]

    @cached_property
    def sampled_windows(self):
        """One that is too short, one that has just begun to slide, both rows of a tie, and the last."""
        site = self.site_of_row[-1]
        own, others = np.flatnonzero(self.site_of_row == site), np.flatnonzero(self.site_of_row != site)
        tie = np.flatnonzero(np.diff(self.columns["time"][own[:-1]]) == 0)[-1]
        return sorted({*own[[20, WINDOW + 3, tie, tie + 1, -1]].tolist(), *others[-1:].tolist()})

    @cached_property
    def dense(self):
        models = {}
        for index in np.ndindex(self.shape):
            whole = (self.held[index[0]], *index[1:]) if index else ()
            if not self.recipe.windows:
                models[index] = self.dense_fit(whole)
            elif whole[0] in self.sampled_windows:
                models[index] = self.dense_window(whole)
        return models

    def dense_fit(self, index, rows=None):
        """Of an index into the whole batch."""
        recipe, identity = self.recipe, {}
        table = self.tables[index[0] if recipe.stack else 0]
        response = self.responses[index[-1] if recipe.responses else 0]
        if recipe.groups:
            identity["site"] = self.site_of_row[index[0]] if recipe.windows else list(data.SITES)[index[0]]
        if recipe.windows or recipe.stack:
            identity["row" if recipe.windows else "fit0"] = index[0]
        if recipe.responses:
            identity["response"] = self.response_labels[index[-1]]
        if rows is None:
            rows = np.flatnonzero(self.site_of_row == identity.get("site", ""))
        offset = data.offset_of(recipe, table)[rows]
        weights = table["w"][rows] if recipe.weights else np.ones(len(rows))
        return Dense(
            recipe=recipe,
            design=self.design,
            names=self.names,
            terms=self.terms,
            X=self.design.matrix(table)[rows],
            y=np.where(np.isnan(offset), np.nan, table[response][rows]),
            offset=offset,
            weights=weights,
            decay=np.ones(len(rows)),
            clusters=tuple(table[way][rows] for way in CLUSTERS.get(recipe.cov, ())),
            error_cov=self.error_cov(index, weights),
            rho=self.rho[index] if recipe.ar1 else None,
            known_sigma=self.known_sigma[index] if recipe.known_sigma else None,
            chosen=self.chosen[index],
            constraints=CONSTRAINTS if recipe.constrained else (),
            min_obs=self.min_obs,
            identity=identity,
        )

    def error_cov(self, index, weights):
        if not self.recipe.ar1:
            return data.error_cov(self.n) if self.recipe.gls else None
        place, root = np.arange(len(weights)), np.sqrt(np.where(weights > 0, weights, np.nan))
        return self.rho[index] ** np.abs(place[:, None] - place) / np.outer(root, root)

    def dense_window(self, index, with_previous=True):
        recipe, row = self.recipe, index[0]
        series = np.flatnonzero(self.site_of_row == self.site_of_row[row])
        clock = self.columns["time"][series] if recipe.window == "times" else np.arange(len(series))
        age = clock[series == row] - clock
        inside = (age >= 0) & (age < (WINDOW if recipe.window else np.inf))
        earlier = series[age > 0] if with_previous else []
        return replace(
            self.dense_fit(index, series[inside]),
            decay=0.5 ** (age[inside] / (HALFLIFE if recipe.decay else np.inf)),
            time=self.columns["time"][row] if recipe.window == "times" else None,
            own_row=series[inside].tolist().index(row),
            previous=self.dense_window((earlier[-1], *index[1:]), with_previous=False) if len(earlier) else None,
        )

    @cached_property
    def held_rows(self):
        """The input rows that results by row cover."""
        return np.flatnonzero(np.isin(self.site_of_row, self.sites)) if self.recipe.groups else np.arange(self.n)

    @property
    def y_shape(self):
        if self.recipe.windows:
            return self.shape
        if self.recipe.stack:
            return (*self.shape, self.n)
        return (len(self.held_rows), *self.shape[self.recipe.groups :])

    def rows_of(self, index):
        """Where a fit's rows are in an array shaped like y."""
        if self.recipe.windows or self.recipe.stack:
            return index
        if self.recipe.groups:
            return (self.site_of_row[self.held_rows] == self.sites[index[0]], *index[1:])
        return (slice(None), *index)
