"""What ridge, the lasso, the bridge and principal components return."""

from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import Maybe, State, checked, require
from manyfit._base.types import Array, Floats, PerFit
from manyfit._output.report import counted, number
from manyfit._output.summary import Table
from manyfit._output.tables import Column
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.index import Index
from manyfit._problem.problem import Problem
from manyfit._results.fields import FIT, TERM, common, derived, stored
from manyfit._results.record import Record
from manyfit._results.regression import WithRows
from manyfit._solve.given import GivenLine

_VALUE = "value"  # the dimension of the values tried


class _Path(Record):
    coef = stored(FIT, _VALUE, TERM, doc="``S + (a, k)``: the coefficients at each value tried.")
    score = stored(FIT, _VALUE, doc="``S + (a,)``: the score of each; the least wins.")

    _TIDY = (TERM, "coef")
    _VALUES: ClassVar[tuple[str, str]]  # their field, and their column in a table
    _title = "Path"

    def _tidy_columns(self) -> dict[str, Column]:
        field, column = self._VALUES
        return super()._tidy_columns() | {column: self._column(field), "score": self._column("score")}

    def _default_variables(self) -> list[str]:
        return list(self._fields)


class PenaltyPath(_Path):
    """Its table has a row per fit, penalty and coefficient."""

    alphas = stored(FIT, _VALUE, doc="``S + (a,)``: the penalties tried.")
    _VALUES = ("alphas", "alpha")


class ComponentPath(_Path):
    """Its table has a row per fit, number of components and coefficient."""

    components = stored(FIT, _VALUE, dtype=int, doc="``S + (a,)``: the numbers of components tried.")
    _VALUES = ("components", "components")


class _TunedFit(WithRows):
    _estimate: GivenLine

    df = stored(FIT, doc="``S``: the degrees of freedom of the fit, of which the intercept is one.")
    _value = stored(FIT)  # the one that each fit kept
    _path_values = stored(FIT, _VALUE, optional=True)
    _path_score = stored(FIT, _VALUE, optional=True)
    _path_coef = stored(FIT, _VALUE, TERM, optional=True)
    # Or else its slopes are ``(effects * shares) @ directions``, which is computed if the path is read.
    _path_effects = stored(FIT, "direction", optional=True)
    _path_shares = common(Maybe(np.ndarray))  # (a, directions)
    _path_directions = common(Maybe(np.ndarray))  # (directions, p)
    _method = common(str)

    _TIDY = (TERM, "coef")

    @classmethod
    def _of(cls, problem: Problem, arrays: dict[str, Array], threads: int, method: str) -> Self:
        """From what the core gave."""
        line = GivenLine(
            intercept=problem.intercept,
            threads=threads,
            counted=arrays.pop("nobs"),
            **{name: arrays.pop(name) for name in ("coef", "status", "mean", "rss")},
        )
        fields = {name if name in cls._declared else f"_{name}": array for name, array in arrays.items()}
        return cls(FitIndex(problem), **fields, _estimate=line, _method=method)

    @derived(FIT)
    def rss(self) -> PerFit:
        """``S``: the weighted residual sum of squares."""
        return self._estimate.rss

    def _path(self, kind: type[_Path], dtype: Any) -> Any:
        if self._path_values is None:
            return None
        values = {kind._VALUES[0]: self._path_values.astype(dtype, copy=False)}
        coef = self._coef_from_factors() if self._path_coef is None else self._path_coef
        return kind(self._index, **values, coef=coef, score=self._path_score)

    @np.errstate(all="ignore")
    def _coef_from_factors(self) -> Floats:
        line, first = self._estimate, int(self._estimate.intercept)
        require_doubles(self._path_values.size * line.k, "the path")
        coef = np.empty((*self._path_values.shape, line.k))
        for place, shares in enumerate(self._path_shares):
            slopes = coef[..., place, first:] = (self._path_effects * shares) @ self._path_directions
            if first and line.mean is not None:
                coef[..., place, 0] = line.mean[..., -1] - np.einsum("...j,...j", slopes, line.mean[..., :-1])
        coef[~line.solved] = np.nan
        is_chosen = self._path_values == np.asarray(self._value)[..., None]
        np.copyto(coef, line.coef[..., None, :], where=is_chosen[..., None])  # to the last bit
        return coef

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        line = GivenLine.from_state(state["estimate"], index.problem, index.shape)
        require(line.rss is not None, "there is no rss")
        return {"_estimate": line}

    @classmethod
    def _fields_from(cls, saved: State, index: Index) -> dict[str, Any]:
        fields = super()._fields_from(saved, index)
        values, effects = fields["_path_values"], fields["_path_effects"]
        slopes = fields["_path_coef"] if effects is None else effects
        require((values is None) == (fields["_path_score"] is None) == (slopes is None), "there is only part of a path")
        if effects is not None:
            size, p = effects.shape[-1], cast(FitIndex, index).problem.predictors
            checked(fields["_path_shares"], (values.shape[-1], size), float)
            checked(fields["_path_directions"], (size, p), float)
        return fields

    @property
    def _title(self) -> str:
        return str(self._method)

    def _table(self, names: tuple[str, ...]) -> Table:
        among = "" if self._path_values is None else f", the best of {len(self._path_values)}"
        rows = counted(self.nobs, "row")
        notes = [
            f"{self._GLANCE[0].capitalize()}: {number(self._value)}{among}",
            f"Degrees of freedom: {number(self.df)}; residual sum of squares: {number(self.rss)} ({rows})",
        ]
        return ["", "Estimate", ""], [[name, number(self.coef[j], 6), ""] for j, name in enumerate(names)], notes


class PenalizedFit(_TunedFit):
    """One fit or a batch from `ridge`, `lasso` or `bridge`."""

    _GLANCE = ("alpha", "df", "rss", "nobs", "status")
    _KIND = "penalized"

    @derived(FIT)
    def alpha(self) -> PerFit:
        """``S``: each fit's penalty."""
        return self._value

    @cached_property
    def path(self) -> PenaltyPath | None:
        """``alphas`` and ``score``, ``S + (a,)``, and ``coef``, ``S + (a, k)``; None if ``alpha`` was one number."""
        path: PenaltyPath | None = self._path(PenaltyPath, np.float64)
        return path


class ComponentFit(_TunedFit):
    """One fit or a batch from `pcr`."""

    loadings = stored(
        FIT,
        "component",
        "predictor",
        doc="``S + (m, p)``: a unit vector for each of the most components asked for, with its largest entry positive.",
    )
    explained_variance_ratio = stored(
        FIT, "component", doc="``S + (m,)``: each component's share of the variance of the columns."
    )

    _GLANCE = ("components", "df", "rss", "nobs", "status")
    _KIND = "components"

    @derived(FIT)
    def components(self) -> PerFit:
        """``S``: each fit's number of components, as integers; 0 for a fit without estimates."""
        return np.where(np.isnan(self.df), 0, self._value).astype(np.int64)

    @cached_property
    def path(self) -> ComponentPath | None:
        """``components`` and ``score``, ``S + (a,)``, and ``coef``, ``S + (a, k)``; None for one number."""
        path: ComponentPath | None = self._path(ComponentPath, np.int64)
        return path

    def _dimension_labels(self, dim: str) -> "Array | None":
        if dim == "predictor":
            return np.array(self.names[int(self._estimate.intercept) :], object)
        return super()._dimension_labels(dim)

    @classmethod
    def _known_sizes(cls, index: FitIndex) -> dict[str, int]:
        return super()._known_sizes(index) | {"predictor": index.problem.predictors}
