"""What ridge, the lasso, the bridge and principal components return."""

from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.types import Array, Floats, Integers, PerFit, frozen
from manyfit._output.frames import fit_table, named
from manyfit._output.summary import Table, number
from manyfit._problem.fit_index import Selection
from manyfit._results.record import Record
from manyfit._results.regression import ResultWithRows


class _Path(Record):
    _selection: Selection

    def _tidy(self, label: str, values: Array, coef: Floats, score: Floats, backend: Any) -> Any:
        shape, names = self._selection.shape, self._selection.problem.names
        count = values.shape[-1] * len(names)
        spread = {name: np.repeat(array, len(names), axis=-1) for name, array in ((label, values), ("score", score))}
        terms = named(names, np.tile(np.arange(len(names)), values.shape[-1]))
        return fit_table(self._selection, {"coef": coef.reshape(*shape, count), **spread}, backend, ("term", terms))


class PenaltyPath(_Path):
    alphas: Floats
    coef: Floats
    score: Floats

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit, penalty and coefficient."""
        return self._tidy("alpha", self.alphas, self.coef, self.score, backend)


class ComponentPath(_Path):
    components: Integers
    coef: Floats
    score: Floats

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit, number of components and coefficient."""
        return self._tidy("components", self.components, self.coef, self.score, backend)


class _TunedFit(ResultWithRows):
    _PER_COEFFICIENT = ("coef",)

    @property
    def df(self) -> PerFit:
        """``S``: the degrees of freedom of the fit, of which the intercept is one."""
        return frozen(self._arrays["df"])

    @property
    def rss(self) -> PerFit:
        """``S``: the weighted residual sum of squares."""
        return frozen(self._arrays["rss"])

    def _path(self, kind: type[_Path], label: str) -> Any:
        if "path_coef" not in self._arrays:
            return None
        parts = {label: "path_values", "coef": "path_coef", "score": "path_score"}
        return kind(_selection=self._selection, **{name: self._arrays[key] for name, key in parts.items()})

    @property
    def _title(self) -> str:
        return str(self._about)

    def _table(self, names: tuple[str, ...]) -> Table:
        label, values = self._PER_FIT[0], self._arrays.get("path_values")
        among = "" if values is None else f", the best of {len(values)}"
        notes = [
            f"{label.capitalize()}: {number(self._arrays['value'])}{among}",
            f"Degrees of freedom: {number(self.df)}; residual sum of squares: {number(self.rss)} ({self.nobs:,} rows)",
        ]
        return ["", "Estimate", ""], [[name, number(self.coef[j], 6), ""] for j, name in enumerate(names)], notes


class PenalizedFit(_TunedFit):
    """One fit or a batch from `ridge`, `lasso` or `bridge`. It selects and predicts as a `Fit` does."""

    _PER_FIT = ("alpha", "df", "rss", "nobs", "status")

    @property
    def alpha(self) -> PerFit:
        """``S``: each fit's penalty."""
        return frozen(self._arrays["value"])

    @cached_property
    def path(self) -> PenaltyPath | None:
        """``alphas`` and ``score``, ``S + (a,)``, and ``coef``, ``S + (a, k)``; None if ``alpha`` was one number."""
        path: PenaltyPath | None = self._path(PenaltyPath, "alphas")
        return path


class ComponentFit(_TunedFit):
    """One fit or a batch from `pcr`. It selects and predicts as a `Fit` does."""

    _PER_FIT = ("components", "df", "rss", "nobs", "status")

    @cached_property
    def components(self) -> PerFit:
        """``S``: each fit's number of components, as integers; 0 for a fit without estimates."""
        return frozen(np.where(np.isnan(self.df), 0, self._arrays["value"]).astype(np.int64))

    @property
    def loadings(self) -> Floats:
        """``S + (m, p)``: a unit vector for each of the most components asked for, with its largest entry positive."""
        return self._arrays["loadings"]

    @property
    def explained_variance_ratio(self) -> Floats:
        """``S + (m,)``: each component's share of the variance of the columns."""
        return self._arrays["variance_ratio"]

    @cached_property
    def path(self) -> ComponentPath | None:
        """``components`` and ``score``, ``S + (a,)``, and ``coef``, ``S + (a, k)``; None for one number."""
        path: ComponentPath | None = self._path(ComponentPath, "components")
        return path
