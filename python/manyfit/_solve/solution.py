"""Solved triangles: the three things that inference asks of any solver, and their null spaces."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.status import Status
from manyfit._base.types import Array, Booleans, Floats, Integers, Shape
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.arrays import has_nan

Parts = dict[str, tuple["Array", ...]]
METHODS = {"auto": 0, "qr": 1, "cholesky": 2, "svd": 3}  # as the core's Method


class Model(NamedTuple):
    """The core reads this by position."""

    intercept: bool
    method: int
    tolerance: list[float]  # of the rank rule, for each column of [1 X]
    singular_cutoff: float  # NaN for the default
    min_obs: float = 1


class Estimates(NamedTuple):
    """What the core returns. Each array starts with the batch shape."""

    design: Floats  # with `response`, the triangle, packed as cpp/triangle/store.hpp says
    response: Floats
    nobs: Integers
    coef: Floats
    se: Floats
    residual_norm: Floats
    rank: Array
    status: Array
    refined: Booleans
    design_of: "Integers | None"  # if not None, `design` is a table of rows, and this is each fit's place in it


class Variation(NamedTuple):
    cond: Floats
    total_norm: Floats
    explained_norm: Floats
    centred: Booleans


class Decay(NamedTuple):
    """See cpp/estimators/decayed.hpp."""

    meat: Floats
    se: Floats
    sigma: Floats
    df: Floats


class FittedModel(NamedTuple):
    """What a second pass needs; see cpp/rows/fitted_model.hpp."""

    origin: Floats
    coef: Floats
    residual_norm: Floats
    nobs: "Integers | None"  # None for no check of the rows
    root: "Floats | None"
    intercept: bool
    triangular: bool


class Restrictions(NamedTuple):
    """``matrix @ coef = value``."""

    matrix: Floats
    value: Floats


def triangle_widths(p: int) -> tuple[int, int]:
    """Of `design` and `response`, for p predictors."""
    return (p + 1) * (p + 2) // 2 + p, p + 4


def solve_rows(
    rows: Rows, model: Model, threads: int, progress: Callable[[float], None] | None = None
) -> tuple[Estimates, int]:
    """Also returns the union of the fits' statuses."""
    shape, size = rows.shape, len(model.tolerance) + 1
    # A triangle and the estimates for each fit, and the solver's own square matrices.
    fits, solver = math.prod(shape), 6 * size**2
    try:
        require_doubles(fits * (size * (size + 7) // 2 + 2) + solver, "the fits")
    except MemoryError:
        if not core.shares_design(rows, model) or rows.gaps or has_nan(rows.y):
            raise
        require_doubles(fits * (3 * size + 4) + solver, "the fits")  # they all keep the one design
    arrays, flagged = core.least_squares(rows, model, shape, threads, progress)
    return Estimates._make(arrays), flagged


def take_fits(array: Array, shape: Shape, fits: Array) -> Array:
    """The entries of an array that starts with `shape`, at flat positions."""
    taken: Array = array.reshape(math.prod(shape), *array.shape[len(shape) :])[fits, ...]
    return taken


class Solution:
    """Matrices here are in *shifted* coordinates, those of the columns less `origin`, where a large mean costs
    no digits. They hold vectors as rows: ``root.mT @ root`` is the inverse Gram matrix.

    The core makes each part from the triangles on first use; see cpp/estimators/details.hpp. Under `constraints`,
    the parts that they change are given instead, as "decay" is for exponentially weighted windows.
    """

    def __init__(
        self,
        estimates: Estimates,
        model: Model,
        threads: int,
        constraints: Restrictions | None = None,
        parts: Parts | None = None,
    ) -> None:
        estimates.coef.setflags(write=False)
        estimates.se.setflags(write=False)
        self.estimates, self.model, self.threads, self.constraints = estimates, model, threads, constraints
        self._parts = parts or {}

    def take(self, fits: Array) -> "Solution":
        def taken(array: Array) -> Array:
            return take_fits(array, self.shape, fits)

        design, *rest, places = self.estimates
        first, last = (taken(self.estimates.design), None) if places is None else (design, taken(places))
        parts = {name: tuple(map(taken, part)) for name, part in self.given_parts().items()}
        estimates = Estimates._make([first, *(taken(np.asarray(array)) for array in rest), last])
        return Solution(estimates, self.model, self.threads, self.constraints, parts)

    def given_parts(self) -> Parts:
        """Those that the triangles cannot give again."""
        names = ("decay", "unchosen", *(() if self.constraints is None else ("line", "root", "null")))
        return {name: self._parts[name] for name in names if name in self._parts}

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self.estimates, self.model, self.threads, self.constraints, self.given_parts())

    def with_status(self, status: Array) -> "Solution":
        return Solution(self.estimates._replace(status=status), self.model, self.threads, self.constraints, self._parts)

    @property
    def shape(self) -> Shape:
        return self.estimates.nobs.shape

    @property
    def k(self) -> int:
        return int(self.estimates.coef.shape[-1])

    @property
    def by_svd(self) -> bool:
        return self.model.method == METHODS["svd"]

    @property
    def is_shifted(self) -> bool:
        return self.model.intercept and not self.by_svd

    @property
    def log_weight(self) -> Floats:
        return self.estimates.response[..., -2]

    @property
    def root_weight(self) -> Floats:
        """The square root of the sum of the weights."""
        return self._design(slice(1))[..., 0]

    @property
    def shift(self) -> Floats:
        """S + (p + 1,): the triangle's, for the columns of [X y]."""
        shifts = self._design(slice(self.estimates.design.shape[-1] - self._p, None))
        return np.concatenate([shifts, self.estimates.response[..., -1:]], axis=-1)

    @property
    @np.errstate(all="ignore")
    def means(self) -> Floats:
        """S + (p + 1,): weighted, of the columns of [X y]."""
        top = np.concatenate([self._design(slice(self._p + 1)), self.estimates.response[..., :1]], axis=-1)
        return np.asarray(self.shift + top[..., 1:] / top[..., :1])

    def _design(self, entries: slice) -> Floats:
        part, places = self.estimates.design[..., entries], self.estimates.design_of
        return part if places is None else part[places]

    @property
    def _p(self) -> int:
        return len(self.model.tolerance) - 1

    @cached_property
    def solved(self) -> Booleans:
        return np.asarray(~np.isnan(self.estimates.residual_norm))

    @cached_property
    def df(self) -> Integers:
        return np.where(self.solved, self.estimates.nobs - self.estimates.rank, 0)

    @property
    def decay(self) -> Decay | None:
        return Decay(*self._parts["decay"]) if "decay" in self._parts else None

    @property
    def test_df(self) -> Array:
        return self.df if self.decay is None else self.decay.df

    @property
    def sigma(self) -> Floats:
        return self.classical_sigma if self.decay is None else self.decay.sigma

    @cached_property
    def classical_sigma(self) -> Floats:
        return np.asarray(self.estimates.residual_norm / np.sqrt(np.where(self.df > 0, self.df, np.nan)))

    @cached_property
    def aliased(self) -> Booleans:
        return np.isnan(self.estimates.coef) & self.solved[..., None]

    @cached_property
    def deficient(self) -> Booleans:
        return np.asarray(self.estimates.status & Status.RANK_DEFICIENT.value > 0)

    @property
    def variation(self) -> Variation:
        return Variation(*self.part("variation"))

    @property
    def root(self) -> Floats:
        return self.part("root")[0]

    @property
    def null(self) -> tuple[Floats, Floats]:
        """Undetermined directions, with rows of zeros between them, and the length of X times each that
        the rank decision took for zero.
        """
        directions, slack = self.part("null")
        return directions if self.unchosen is None else np.where(self.unchosen[..., None], 0, directions), slack

    @property
    def unchosen(self) -> "Booleans | None":
        """S + (k,): after a selection, the coefficients held at 0. Their columns of the triangle are zeros."""
        return self._parts["unchosen"][0] if "unchosen" in self._parts else None

    @property
    def origin(self) -> Floats:
        """S + (p + 1,): near the means of the columns of [X y], or zeros."""
        return self.part("line")[0]

    def fitted_model(self, *, with_root: bool = False) -> FittedModel:
        origin, coef = self.part("line", "root") if with_root else self.part("line")
        root, triangular = self.root if with_root else None, not self.by_svd and self.constraints is None
        estimates = self.estimates
        return FittedModel(
            origin, coef, estimates.residual_norm, estimates.nobs, root, self.model.intercept, triangular
        )

    def unshift(self, directions: Floats) -> Floats:
        """Changes of the coefficients, S + (m, k), from shifted coordinates to the caller's."""
        return unshift(directions, self.origin) if self.is_shifted else directions

    def shifted(self, combinations: Floats) -> Floats:
        """Combinations of the coefficients, (q, k), from the caller's coordinates to shifted ones."""
        if not self.is_shifted or not combinations[:, 0].any():
            return combinations
        return combinations - combinations[:, :1] * np.insert(self.origin[..., None, :-1], 0, 0, axis=-1)

    def part(self, name: str, *others: str) -> tuple[Array, ...]:
        """The `others` are made in the same pass, for later."""
        if wanted := [part for part in (name, *others) if part not in self._parts]:
            self._parts |= self.parts_of(self.model, wanted)
        return self._parts[name]

    def parts_of(self, model: Model, names: list[str], columns: list[int] | None = None) -> Parts:
        """Of another model on the same triangles, or on some `columns` of [1 X y]."""
        if {"root", "null", "factor"} & set(names):
            require_doubles(3 * math.prod(self.shape) * self.k**2, f"a {self.k} x {self.k} matrix for each fit")
        return core.solution_details(names, self.estimates, model, columns, self.threads)


def unshift(directions: Floats, origin: Floats) -> Floats:
    moved = directions.copy()
    moved[..., 0] -= np.einsum("...mj,...j->...m", directions[..., 1:], origin[..., :-1])
    return moved
