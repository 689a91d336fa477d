"""Triangles at rest. This is the one module that knows how they are packed; see cpp/triangle/store.hpp.

A triangle is the upper-triangular factor of the weighted ``[1, X - shifts, y - shift]``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State, checked
from manyfit._base.types import Array, Booleans, Floats, Integers, Shape, length, take_fits
from manyfit._native import core
from manyfit._native.rows import Rows

_MOST_AT_ONCE = 2**20  # entries of unpacked triangles
_CANCELLED = 1e-13  # of the sum of its terms' sizes: a combination of columns that is smaller is rounding


def design_width(predictors: int) -> int:
    return (predictors + 1) * (predictors + 2) // 2 + predictors


def response_width(predictors: int) -> int:
    return predictors + 4


class Triangles(NamedTuple):
    design: Floats  # S + (design_width,): the factor without y's column, row by row; then the shifts of X
    response: Floats  # S + (response_width,): y's column; the sum of the log weights; the shift of y
    nobs: Integers  # S
    design_of: "Integers | None" = None  # S; if not None, `design` is a table of rows, and this is each fit's row

    @classmethod
    def of(cls, rows: Rows, threads: int) -> "Triangles":
        return cls(**core.triangles(rows, threads))

    @classmethod
    def from_state(cls, state: State, shape: Shape, predictors: int) -> "Triangles":
        places = state.get("design_of")
        designs = shape if places is None else (len(state["design"]),)
        return cls(
            checked(state["design"], (*designs, design_width(predictors)), float),
            checked(state["response"], (*shape, response_width(predictors)), float),
            checked(state["nobs"], shape, np.int64),
            None if places is None else checked(places, shape, np.int64, designs[0]),
        )

    def take(self, fits: Array) -> "Triangles":
        def taken(array: Array) -> Array:
            return take_fits(array, self.nobs.shape, fits)

        if self.design_of is None:
            return Triangles(taken(self.design), taken(self.response), taken(self.nobs))
        return Triangles(self.design, taken(self.response), taken(self.nobs), taken(self.design_of))

    @staticmethod
    def concatenate(parts: Sequence["Triangles"], axis: int) -> "Triangles":
        response = np.concatenate([part.response for part in parts], axis)
        nobs = np.concatenate([part.nobs for part in parts], axis)
        if all(part.design_of is None for part in parts):
            return Triangles(np.concatenate([part.design for part in parts], axis), response, nobs)
        tables, places, start = [], [], 0
        for part in parts:
            tables.append(part.design.reshape(-1, part.design.shape[-1]))
            own = np.arange(part.nobs.size).reshape(part.nobs.shape) if part.design_of is None else part.design_of
            places.append(start + own)
            start += len(tables[-1])
        return Triangles(np.concatenate(tables), response, nobs, np.concatenate(places, axis))

    @property
    def predictors(self) -> int:
        return int(self.response.shape[-1]) - response_width(0)

    @property
    def log_weight(self) -> Floats:
        """S: the sum of the log weights. Windows with decay keep the sum of their decay factors here instead."""
        return self.response[..., -2]

    @property
    def root_weight(self) -> Floats:
        """S: the square root of the sum of the weights."""
        return self._design(slice(1))[..., 0]

    @property
    def shift(self) -> Floats:
        """S + (p + 1,): for the columns of [X y]."""
        shifts = self._design(slice(self.design.shape[-1] - self.predictors, None))
        return np.concatenate([shifts, self.response[..., -1:]], axis=-1)

    @property
    @np.errstate(all="ignore")
    def means(self) -> Floats:
        """S + (p + 1,): weighted, of the columns of [X y]."""
        top = np.concatenate([self._design(slice(self.predictors + 1)), self.response[..., :1]], axis=-1)
        return np.asarray(self.shift + top[..., 1:] / top[..., :1])

    @property
    def centred_y_norm(self) -> Floats:
        """S: the weighted norm of y about its mean."""
        return length(self.response[..., 1:-2], -1)

    @property
    def diagonal(self) -> Floats:
        """S + (p + 2,): for the columns of [1 X y]."""
        size = self.predictors + 1
        row_starts = np.cumsum([0, *range(size, 1, -1)])
        return np.concatenate([self._design(row_starts), self.response[..., size : size + 1]], axis=-1)

    def set_log_weight(self, values: Floats) -> None:
        self.log_weight[...] = values

    def clear_columns(self, columns: Booleans) -> None:
        """Makes those columns of X, S + (p,), zeros. A fit that holds an infinity keeps it, to be reported."""
        assert self.design_of is None
        finite = np.isfinite(self.design).all(axis=-1, keepdims=True)
        cleared = np.insert(columns & finite, 0, False, axis=-1)
        size = self.predictors + 1
        column_of_entry = np.r_[np.triu_indices(size)[1], 1:size]
        self.design[cleared[..., column_of_entry]] = 0

    def recoded(self, matrix: Floats) -> "Triangles":
        """With ``[1, X] @ matrix`` in place of X."""
        assert self.design_of is None
        old, new, count = self.predictors, matrix.shape[1], self.nobs.size
        require_doubles(count * (design_width(new) + response_width(new)), "the triangles")
        design, response = np.empty((count, design_width(new))), np.empty((count, response_width(new)))
        flat = Triangles(
            self.design.reshape(count, design_width(old)),
            self.response.reshape(count, response_width(old)),
            self.nobs.ravel(),
        )
        step = max(1, _MOST_AT_ONCE // (old + new + 2) ** 2)
        for block in (slice(start, start + step) for start in range(0, count, step)):
            design[block], response[block] = _recoded(flat.design[block], flat.response[block], matrix)
        shape = self.nobs.shape
        return Triangles(
            design.reshape(*shape, design_width(new)), response.reshape(*shape, response_width(new)), self.nobs.copy()
        )

    def _design(self, entries: "slice | Array") -> Floats:
        part = self.design[..., entries]
        return part if self.design_of is None else part[self.design_of]


@np.errstate(all="ignore")
def _recoded(design: Floats, response: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """For fits along one axis."""
    old, new = len(matrix) - 1, matrix.shape[1]
    constant, weights = matrix[0], matrix[1:]
    upper = np.zeros((len(design), old + 2, old + 1))
    upper[:, *np.triu_indices(old + 1)] = design[:, : design.shape[1] - old]
    shifts = design[:, design.shape[1] - old :]
    columns, new_shifts = upper[..., 1:] @ weights, constant + shifts @ weights

    # A level that a group lacks must give a column of exact zeros, or the rank rule would take its rounding for data.
    root_weight = np.where(upper[:, :1, 0] > 0, upper[:, :1, 0], 1)
    sizes = length(upper[..., 1:], 1) @ np.abs(weights)
    is_constant = length(columns[:, 1:], 1) <= _CANCELLED * sizes
    means = new_shifts + columns[:, 0] / root_weight
    is_zero = np.abs(means) <= _CANCELLED * (np.abs(constant) + np.abs(shifts) @ np.abs(weights) + sizes / root_weight)
    is_constant &= np.isfinite(sizes)
    new_shifts = np.where(is_constant, np.where(is_zero, 0, means), new_shifts)
    columns = np.where(is_constant[:, None], 0, columns)

    # Under rows of zeros, a column of zeros leaves its own row empty, as it does in the core.
    rows = np.concatenate([upper[..., :1], columns, response[:, : old + 2, None]], axis=-1)
    factor = np.asarray(np.linalg.qr(np.concatenate([np.zeros((len(rows), new + 2, new + 2)), rows], axis=1), "r"))
    factor *= np.where(np.diagonal(factor, axis1=1, axis2=2) < 0, -1, 1)[..., None]
    packed = factor[:, *np.triu_indices(new + 1)]
    return np.concatenate([packed, new_shifts], axis=1), np.concatenate([factor[..., -1], response[:, -2:]], axis=1)
