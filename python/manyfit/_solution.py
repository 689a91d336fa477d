"""Solved triangles: the three things that inference asks of any solver, and their null spaces."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from manyfit._input.rows import Rows
from manyfit._memory import require_doubles
from manyfit._native import core
from manyfit._types import Array, Booleans, Floats, Integers, Shape

METHODS = {"auto": 0, "qr": 1, "cholesky": 2, "svd": 3}  # as the core's Method


class Model(NamedTuple):
    """The core reads this by position."""

    intercept: bool
    method: int
    tolerance: list[float]  # of the rank rule, for each column of [1 X]
    singular_cutoff: float  # NaN for the default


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


class Variation(NamedTuple):
    cond: Floats
    total_norm: Floats
    explained_norm: Floats
    centred: Booleans


class FittedModel(NamedTuple):
    """What a second pass needs; see cpp/rows/fitted_model.hpp."""

    origin: Floats
    coef: Floats
    residual_norm: Floats
    nobs: Integers


def solve_rows(
    rows: Rows, model: Model, threads: int, progress: Callable[[float], None] | None = None
) -> tuple[Estimates, int]:
    """Also returns the union of the fits' statuses."""
    shape, size = rows.shape, len(model.tolerance) + 1
    # A triangle and the estimates for each fit, and the solver's own square matrices.
    require_doubles(math.prod(shape) * (size * (size + 7) // 2 + 2) + 6 * size**2, "the fits")
    arrays, flagged = core.least_squares(rows, model, shape, threads, progress)
    return Estimates._make(arrays), flagged


def take_fits(array: Array, shape: Shape, fits: Array) -> Array:
    """The entries of an array that starts with `shape`, at flat positions."""
    taken: Array = array.reshape(math.prod(shape), *array.shape[len(shape) :])[fits, ...]
    return taken


class Solution:
    """Matrices here are in *shifted* coordinates, those of the columns less `origin`, where a large mean costs
    no digits. They hold vectors as rows: ``root.mT @ root`` is the inverse Gram matrix.
    """

    def __init__(self, estimates: Estimates, model: Model, threads: int) -> None:
        estimates.coef.setflags(write=False)
        estimates.se.setflags(write=False)
        self.estimates = estimates
        self.model = model
        self.threads = threads

    def take(self, fits: Array) -> "Solution":
        arrays = (take_fits(array, self.shape, fits) for array in self.estimates)
        return Solution(Estimates(*arrays), self.model, self.threads)

    @property
    def shape(self) -> Shape:
        return self.estimates.nobs.shape

    @property
    def k(self) -> int:
        return int(self.estimates.coef.shape[-1])

    @property
    def is_shifted(self) -> bool:
        return self.model.intercept and self.model.method != METHODS["svd"]

    @property
    def log_weight(self) -> Floats:
        return self.estimates.response[..., -2]

    @cached_property
    def solved(self) -> Booleans:
        return np.asarray(~np.isnan(self.estimates.residual_norm))

    @cached_property
    def df(self) -> Integers:
        return np.where(self.solved, self.estimates.nobs - self.estimates.rank, 0)

    @cached_property
    def sigma(self) -> Floats:
        return self.estimates.residual_norm / np.sqrt(np.where(self.df > 0, self.df, np.nan))

    @cached_property
    def aliased(self) -> Booleans:
        return np.isnan(self.estimates.coef) & self.solved[..., None]

    @cached_property
    def deficient(self) -> Booleans:
        return np.asarray(self.solved & (self.estimates.rank < self.k))

    @cached_property
    def variation(self) -> Variation:
        return Variation(*self._details("variation"))

    @cached_property
    def root(self) -> Floats:
        return self._details("root")[0]

    @cached_property
    def null(self) -> tuple[Floats, Floats]:
        """Undetermined directions, with rows of zeros between them, and the length of X times each that
        the rank decision took for zero.
        """
        directions, slack = self._details("null")
        return directions, slack

    @cached_property
    def origin(self) -> Floats:
        """S + (p + 1,): near the means of X's columns and of y, or zeros."""
        design, response = self.estimates[:2]
        p = len(self.model.tolerance) - 1
        if not self.is_shifted:
            return np.zeros((*self.shape, p + 1))
        origin = np.concatenate([design[..., design.shape[-1] - p :], response[..., -1:]], axis=-1)
        origin[~self.solved] = 0
        return origin

    @cached_property
    def shifted_coef(self) -> Floats:
        """With 0 for aliased coefficients."""
        coef = np.where(self.aliased, 0.0, self.estimates.coef)
        if self.is_shifted:
            top = self.estimates.design[..., : self.k]
            with np.errstate(all="ignore"):
                slopes = np.einsum("...j,...j->...", top[..., 1:], coef[..., 1:])
                coef[..., 0] = np.where(self.solved, (self.estimates.response[..., 0] - slopes) / top[..., 0], np.nan)
        return coef

    def fitted_model(self) -> FittedModel:
        coef = self.shifted_coef
        if not self.model.intercept:
            coef = np.concatenate([np.where(self.solved, 0.0, np.nan)[..., None], coef], axis=-1)
        return FittedModel(self.origin, coef, self.estimates.residual_norm, self.estimates.nobs)

    def unshift(self, directions: Floats) -> Floats:
        """Changes of the coefficients, S + (m, k), from shifted coordinates to the caller's."""
        if not self.is_shifted:
            return directions
        moved = directions.copy()
        moved[..., 0] -= np.einsum("...mj,...j->...m", directions[..., 1:], self.origin[..., :-1])
        return moved

    def _details(self, part: str) -> tuple[Array, ...]:
        design, response, nobs = self.estimates[:3]
        if part != "variation":
            require_doubles(3 * nobs.size * self.k**2, f"a {self.k} x {self.k} matrix for each fit")
        return core.solution_details(part, design, response, nobs, self.model, self.threads)
