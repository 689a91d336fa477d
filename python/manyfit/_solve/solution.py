"""Solved triangles: the estimate of least squares."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State
from manyfit._base.status import Status
from manyfit._base.types import Array, Booleans, Floats, Integers, length, positive_or_nan, take_fits
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, Model
from manyfit._problem.arrays import DEFAULT_TOLERANCE, has_nan
from manyfit._problem.problem import Problem
from manyfit._solve.estimate import Effects, EstimateByColumn, NewRows
from manyfit._solve.restrictions import NOTHING_FIXED, Fixed
from manyfit._solve.triangles import Triangles

METHODS = dict(core.Method.__members__)
_BY_FIT = ("coef", "se", "residual_norm", "rank", "status", "refined")
_by_fit = itemgetter(*_BY_FIT)  # in the order of the fields
_COLUMNS_THAT_ALWAYS_FIT = 1_000  # one fit of so many takes about 50 MB
_SQUARE_DETAILS = {"root", "null", "factor"}


class NullSpace(NamedTuple):
    directions: Floats  # S + (k, k): those that the rows leave undetermined, with rows of zeros between them
    tolerance: Floats  # S + (k,): the length of X times each that the rank decision took for zero


@dataclass(eq=False, repr=False)
class Solution(EstimateByColumn):
    """The core makes each detail from the triangles on first use; cpp/estimators/details.hpp describes them."""

    triangles: Triangles
    model: Model
    threads: int
    coef: Floats
    se: Floats  # classical
    residual_norm: Floats
    rank: Array
    status: Array
    refined: Booleans
    fixed: Fixed = NOTHING_FIXED
    details: dict[str, Array] = field(default_factory=dict)

    GIVEN_DETAILS: ClassVar[tuple[str, ...]] = ()  # those that the triangles would not give again

    @classmethod
    def of_triangles(cls, triangles: Triangles, model: Model, threads: int) -> Self:
        return cls(triangles, model, threads, **core.solve_triangles(triangles, model, threads))

    def take(self, fits: Array) -> Self:
        return replace(
            self,
            triangles=self.triangles.take(fits),
            fixed=self.fixed.take(self.shape, fits),
            details={name: take_fits(self.details[name], self.shape, fits) for name in self.GIVEN_DETAILS},
            **{name: take_fits(getattr(self, name), self.shape, fits) for name in _BY_FIT},  # type: ignore[arg-type]
        )

    @staticmethod
    def concatenate(parts: Sequence["Solution"], axis: int) -> "Solution":
        """Blocks of a batch with nothing fixed, along one of its axes."""
        arrays: Any = {name: np.concatenate([getattr(part, name) for part in parts], axis) for name in _BY_FIT}
        return Solution(Triangles.concatenate([part.triangles for part in parts], axis), parts[0].model, 0, **arrays)

    def __getstate__(self) -> dict[str, Any]:
        given = {name: self.details[name] for name in self.GIVEN_DETAILS}
        return {own.name: getattr(self, own.name) for own in fields(self)} | {"details": given}

    def state(self) -> State:
        model, unchosen = self.model, self.fixed.unchosen
        return {
            "method": model.method.name,
            "tolerance": model.tolerance,
            "singular_cutoff": model.singular_cutoff,
            "min_obs": model.min_obs,
            "estimates": self.triangles._asdict() | {name: getattr(self, name) for name in _BY_FIT},
            "constraints": self.fixed.constraints,
            "parts": {} if unchosen is None else {"unchosen": [unchosen]},
        }

    @property
    def nobs(self) -> Integers:
        return self.triangles.nobs

    @cached_property
    def solved(self) -> Booleans:
        return np.asarray(~np.isnan(self.residual_norm))

    @cached_property
    def deficient(self) -> Booleans:
        return np.asarray(self.status & Status.RANK_DEFICIENT.value > 0)

    @property
    def least_squares(self) -> "Solution":
        return self

    @property
    def by_svd(self) -> bool:
        return self.model.method is core.Method.svd

    @property
    def is_shifted(self) -> bool:
        return self.model.intercept and not self.by_svd

    @cached_property
    def sigma(self) -> Floats:
        sigma = positive_or_nan(self.df_resid)
        np.sqrt(sigma, out=sigma)
        return np.divide(self.residual_norm, sigma, out=sigma)

    def unit_se(self) -> Floats:
        """S + (k,): the classical standard errors at sigma = 1."""
        errors = self.se / positive_or_nan(self.sigma)[..., None]
        if (rest := self.solved & ~(self.sigma > 0)).any():
            part = self.take(np.flatnonzero(rest))
            errors[rest] = np.where(part.has_errors(), length(part.whitened_coefficients(), -2), np.nan)
        return errors

    def has_errors(self) -> Booleans:
        """S + (k,): the coefficients that have a standard error, given a sigma."""
        return self.estimable(np.eye(self.k)) if self.by_svd else ~np.isnan(self.coef)

    @property
    def model_df(self) -> Integers:
        """S: the rank, less one for the mean where sums of squares are about it."""
        return np.asarray(self.rank - self.detail("centred"), np.int64)

    @property
    def overall_df(self) -> Integers:
        """S: the restrictions that take this model to the mean alone, or to zero; none if it may not contain that."""
        return self.model_df

    @np.errstate(all="ignore")
    def r2(self) -> Floats:
        explained = np.where(self.model_df > 0, self.detail("explained_norm"), 0.0)
        return np.asarray((explained / np.hypot(explained, self.residual_norm)) ** 2)

    @property
    def root(self) -> Floats:
        return self.detail("root")

    @property
    def null(self) -> NullSpace:
        return NullSpace(self.fixed.chosen_part(self.detail("null")), self.detail("null_tolerance"))

    def shifted(self, combinations: Floats) -> Floats:
        if not self.is_shifted or not combinations[:, 0].any():
            return combinations
        return combinations - combinations[:, :1] * np.insert(self.detail("origin")[..., None, :-1], 0, 0, axis=-1)

    def unshift(self, directions: Floats) -> Floats:
        return _unshift(directions, self.detail("origin")) if self.is_shifted else directions

    @np.errstate(all="ignore")
    def estimable(self, combinations: Floats) -> Booleans:
        """A row c is estimable if it is orthogonal to every null vector v. The rank decision takes X v for zero up to
        a tolerance, which leaves c v uncertain by that times the standard error of c at unit sigma.
        """
        result = np.repeat(self.solved[..., None], len(combinations), axis=-1)
        if self.deficient.any():
            part = self.take(np.flatnonzero(self.deficient))
            null = part.unshift(part.null.directions)
            unit_se = length(part.whitened_coefficients() @ combinations.T, -2)
            bound = part.null.tolerance[..., None] * unit_se[:, None, :]
            bound += (np.abs(null) * part.model.tolerance[-part.k :]) @ np.abs(combinations.T)
            result[self.deficient] = (np.abs(null @ combinations.T) <= bound).all(axis=-2)
        return result

    @property
    def _has_triangular_root(self) -> bool:
        return not self.by_svd

    def fitted_model(self, *, with_root: bool = False) -> FittedModel:
        return FittedModel(
            coef=self.detail("line", "root") if with_root else self.detail("line"),
            origin=self.detail("origin"),
            residual_norm=self.residual_norm,
            nobs=self.nobs,
            root=self.root if with_root else None,
            intercept=self.model.intercept,
            triangular=self._has_triangular_root,
        )

    def predict(self, new: NewRows) -> None:
        null = self.null if self.deficient.any() else None
        core.predict(
            new.rows,
            self.fitted_model(with_root=null is not None or new.spread is not None),
            mean=new.mean,
            spread=new.spread,
            meat=new.meat,
            null=null and null.directions,
            null_tolerance=null and null.tolerance,
            tolerance=np.maximum(self.model.tolerance, [0, *new.tolerance]),
            threads=self.threads,
        )

    def decomposable(self) -> Booleans:
        if not self.by_svd:
            return self.solved
        by_rank_rule = self.details_of(self.model._replace(method=core.Method.qr), ["effects"])["effects"]
        agrees = self.solved & (np.count_nonzero(~np.isnan(by_rank_rule), axis=-1) == self.rank)
        if self.solved.any() and not agrees.any():
            raise ValueError(
                "anova needs a model of whole columns, and method='svd' has found another rank than the rank rule "
                "does; fit with method='qr' and the same rtol"
            )
        return np.asarray(agrees)

    def effects_of(self, columns: list[int], last: int, *, whitened: bool) -> Effects:
        """From a triangle with the columns in that order."""
        first, places = int(self.model.intercept), [0, *(j + 1 for j in columns)]
        model = self.model._replace(method=core.Method.qr, tolerance=[self.model.tolerance[c] for c in places])
        wanted = ["effects", "root"] if whitened else ["effects"]
        found = self.details_of(model, wanted, [*places, self.model.predictors + 1])
        own = slice(first + len(columns) - last, None)
        if not whitened:
            return Effects(found["effects"][..., own], None)
        directions = np.zeros((*self.shape, last, self.k))
        directions[..., [0] * first + [first + j for j in columns]] = found["root"][..., own, :]
        if first and not self.is_shifted:
            directions = _unshift(directions, self.triangles.shift)
        return Effects(found["effects"][..., own], self.detail("factor") @ directions.mT)

    def detail(self, name: str, *others: str) -> Array:
        """The `others` are made in the same pass, for later."""
        if wanted := [own for own in (name, *others) if own not in self.details]:
            self.details |= self.details_of(self.model, wanted)
        return self.details[name]

    def details_of(self, model: Model, wanted: list[str], columns: list[int] | None = None) -> dict[str, Array]:
        """Of another model on the same triangles, or on some `columns` of [1 X y]."""
        if _SQUARE_DETAILS.intersection(wanted):
            require_doubles(3 * math.prod(self.shape) * self.k**2, f"a {self.k} x {self.k} matrix for each fit")
        return core.solution_details(
            self.triangles, model, wanted=wanted, coef=self.coef, columns=columns, threads=self.threads
        )


def _unshift(directions: Floats, origin: Floats) -> Floats:
    moved = directions.copy()
    moved[..., 0] -= np.einsum("...mj,...j->...m", directions[..., 1:], origin[..., :-1])
    return moved


def model_for(problem: Problem, method: core.Method, rtol: float | None = None) -> Model:
    tolerance = [DEFAULT_TOLERANCE, *problem.tolerance]
    if rtol is not None and method is not core.Method.svd:
        tolerance = [rtol] * len(tolerance)
    return Model(problem.intercept, method, tolerance, math.nan if rtol is None else rtol)


def solve_rows(
    rows: Rows, model: Model, threads: int, progress: Callable[[float], None] | None = None
) -> tuple[Solution, int]:
    """Also returns the union of the fits' statuses."""
    if rows.batch or rows.groups is not None or model.predictors > _COLUMNS_THAT_ALWAYS_FIT:
        _require_memory(rows, model)
    arrays = core.least_squares(rows, model, threads, progress)
    triangles = Triangles(arrays["design"], arrays["response"], arrays["nobs"], arrays["design_of"])
    return Solution(triangles, model, threads, *_by_fit(arrays)), arrays["flags"]


def _require_memory(rows: Rows, model: Model) -> None:
    # A triangle of [1 X y] and the estimates for each fit, and the solver's own square matrices.
    fits, size = math.prod(rows.shape), model.predictors + 2
    solver = 6 * size**2
    try:
        require_doubles(fits * (size * (size + 7) // 2 + 2) + solver, "the fits")
    except MemoryError:
        if not core.shares_design(rows, model.method) or rows.gaps or has_nan(rows.y):
            raise
        require_doubles(fits * (3 * size + 4) + solver, "the fits")  # they all keep the one design
