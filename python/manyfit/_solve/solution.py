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
from manyfit._base.types import Array, Booleans, Floats, Integers, positive_or_nan, take_fits
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel, Model, Roots
from manyfit._problem.arrays import has_nan
from manyfit._problem.problem import Problem
from manyfit._problem.sparse import SparseColumns
from manyfit._solve.estimate import EstimateByColumn, NewRows, TermColumns
from manyfit._solve.restrictions import NOTHING_FIXED, Fixed
from manyfit._solve.triangles import Triangles, design_width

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
    def intercept(self) -> bool:  # type: ignore[override]
        return self.model.intercept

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
            errors[rest] = part.standard_errors(np.ones(part.shape), None)
        return errors

    def standard_errors(self, scale: Floats, meat: "Floats | None") -> Floats:
        """S + (k,), from the root."""
        return core.combinations(
            self.roots, np.eye(self.k), estimable=self.has_errors(), scale=scale, meat=meat, threads=self.threads
        )["se"]

    def has_errors(self) -> Booleans:
        """S + (k,): the coefficients that have a standard error, given a sigma."""
        return self.estimable(np.eye(self.k)) if self.by_svd else ~np.isnan(self.coef)

    @cached_property
    def model_df(self) -> Integers:
        """S: the rank, less one for the mean where sums of squares are about it."""
        return np.asarray(np.subtract(self.rank, self.detail("centred"), dtype=np.int64))

    @property
    def overall_df(self) -> Integers:
        """S: the restrictions that take this model to the mean alone, or to zero; none if it may not contain that."""
        return self.model_df

    def r2(self) -> Floats:
        return self.detail("r2")

    @property
    def roots(self) -> Roots:
        fixed = self.fixed
        if fixed.constraints is None:
            return Roots(self.triangles, self.model, unchosen=fixed.unchosen)
        return Roots(self.triangles, self.model, None, fixed.unchosen, fixed.constraints.matrix, fixed.needed())

    @property
    def root(self) -> Floats:
        return self.detail("root")

    @property
    def null(self) -> NullSpace:
        return NullSpace(self.fixed.chosen_part(self.detail("null")), self.detail("null_tolerance"))

    def unshift(self, directions: Floats) -> Floats:
        """Changes of the coefficients, S + (m, k), from the coordinates of `root` to the caller's."""
        moved = directions.copy()
        if self.is_shifted:
            moved[..., 0] -= np.einsum("...mj,...j->...m", directions[..., 1:], self.detail("origin")[..., :-1])
        return moved

    def estimable(self, combinations: Floats) -> Booleans:
        if not self.deficient.any():
            return np.repeat(self.solved[..., None], len(combinations), axis=-1)
        found = core.estimable(self.roots, combinations, solved=self.solved, threads=self.threads)
        if self.fixed.constraints is not None:  # what they hold has no standard error to judge rounding by
            found |= self.fixed.holds(combinations) & self.solved[..., None]
        return found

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

    def second_pass_model(self, *, with_root: bool = False) -> FittedModel:
        if self.by_svd or self.GIVEN_DETAILS:
            return self.fitted_model(with_root=with_root)
        return FittedModel(
            origin=None,
            coef=self.coef,
            residual_norm=self.residual_norm,
            nobs=self.nobs,
            root=None,
            intercept=self.model.intercept,
            triangular=True,
            triangles=self.triangles,
            solver=self.model,
        )

    def predict(self, new: NewRows) -> None:
        null = self.null if self.deficient.any() else None
        core.predict(
            new.rows,
            self.second_pass_model(with_root=null is not None or new.spread is not None),
            mean=new.mean,
            spread=new.spread,
            meat=new.meat,
            null=null and null.directions,
            null_tolerance=null and null.tolerance,
            tolerance=np.maximum(self.model.tolerance, [0, *new.tolerance]),
            threads=self.threads,
        )

    def by_term(self, terms: list[TermColumns], scale: Floats, meat: "Floats | None") -> dict[str, Array]:
        table = core.anova(self.roots, terms, solved=self.solved, scale=scale, meat=meat, threads=self.threads)
        if self.solved.any() and not table["decomposable"].any():
            raise ValueError(
                "anova needs a model of whole columns, and method='svd' has found another rank than the rank rule "
                "does; fit with method='qr' and the same rtol"
            )
        return table

    def hypotheses(self, terms: list[TermColumns]) -> Floats:
        self.require_squares()
        unit = np.ones(self.shape)
        found: Floats = core.anova(
            self.roots, terms, solved=self.solved, scale=unit, meat=None, with_hypotheses=True, threads=self.threads
        )["hypotheses"]
        return found

    def detail(self, name: str, *others: str) -> Array:
        """The `others` are made in the same pass, for later."""
        if wanted := [own for own in (name, *others) if own not in self.details]:
            self.details |= self.details_of(self.model, wanted)
        return self.details[name]

    def details_of(self, model: Model, wanted: list[str]) -> dict[str, Array]:
        """Of any model on the same triangles."""
        if _SQUARE_DETAILS.intersection(wanted):
            self.require_squares()
        return core.solution_details(
            self.triangles, model, wanted=wanted, coef=self.coef, residual_norm=self.residual_norm, threads=self.threads
        )

    def require_squares(self) -> None:
        require_doubles(3 * math.prod(self.shape) * self.k**2, f"a {self.k} x {self.k} matrix for each fit")


def model_for(problem: Problem, method: core.Method, rtol: float | None = None, min_obs: int = 1) -> Model:
    tolerance = problem.rank_tolerance
    if rtol is not None and method is not core.Method.svd:
        tolerance = [rtol] * len(tolerance)
    return Model(problem.intercept, method, tolerance, math.nan if rtol is None else rtol, min_obs)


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
        if not core.shares_design(rows, model.method) or rows.gaps:
            raise
        groups = 1 if rows.groups is None else len(rows.groups.start)
        designs = groups * (1 + _count_partly_missing(rows.y))
        require_doubles(fits * (3 * size + 4) + designs * design_width(model.predictors) + solver, "the fits")


def _count_partly_missing(responses: "Array | SparseColumns") -> int:
    """These may need a design of their own."""
    if isinstance(responses, SparseColumns):
        return len(np.unique(responses.gaps()[1]))
    if not has_nan(responses):
        return 0
    return int(np.count_nonzero(np.isnan(responses.min(axis=-1)) & ~np.isnan(np.fmin.reduce(responses, axis=-1))))
