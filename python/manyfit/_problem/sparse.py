"""SciPy's sparse matrices as responses or candidates, which the core reads in place; see cpp/layouts/sparse.hpp."""

import copy
import math
import sys
from typing import Any, NoReturn

import numpy as np

from manyfit._base.types import Array, Floats, Integers, Shape
from manyfit._native import core
from manyfit._problem.arrays import has_nan, real_array


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def stored_values(values: Any) -> Any:
    """An array, or all that `SparseColumns` hold but for their zeros."""
    return values.stored if isinstance(values, SparseColumns) else values


class SparseColumns:
    """Stands in for an array of shape (*batch, n), each of whose series is a column of a matrix of shape (n, count)."""

    def __init__(self, matrix: Any, argument: str = "y") -> None:
        """The matrix is copied only if it is not compressed, or if its indices are out of order or repeat."""
        self._argument = argument
        self.offset: Floats | None = None  # (n,): the core takes it from every column
        self._hold(matrix if matrix.format in ("csr", "csc") else matrix.tocsc())
        found = core.check_sparse(self)
        if not found["in_range"]:
            raise ValueError(f"{argument} is a sparse matrix with indices outside its shape {matrix.shape}")
        if not found["ascend"]:
            self._hold(type(self._matrix)((self.values, self.indices, self.starts), matrix.shape, copy=True))
            self._matrix.sum_duplicates()
            self._hold(self._matrix)
        self.batch: Shape = (self.count,)

    def _hold(self, matrix: Any) -> None:
        self._matrix, self.by_row = matrix, matrix.format == "csr"
        self.n, self.count = matrix.shape
        self.values = np.ascontiguousarray(real_array(np.asarray(matrix.data), self._argument)[0])
        self.indices = np.require(
            matrix.indices, np.int32 if matrix.indices.dtype == np.int32 else np.int64, ("C", "A")
        )
        self.starts = matrix.indptr.astype(np.int64)

    @property
    def shape(self) -> Shape:
        return (*self.batch, self.n)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> "np.dtype[Any]":
        return self.values.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise TypeError(f"this needs a dense {self._argument}, and it is sparse; pass {self._argument}.toarray()")

    def _with(self, **changes: Any) -> "SparseColumns":
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def shaped(self, batch: Shape) -> "SparseColumns":
        assert math.prod(batch) == self.count
        return self._with(batch=batch)

    def less(self, offset: Floats) -> "SparseColumns":
        return self._with(offset=np.ascontiguousarray(offset, np.float64))

    def take(self, columns: Integers) -> "SparseColumns":
        """Those at flat positions, whose shape becomes the batch."""
        taken = SparseColumns(self._matrix[:, columns.ravel()], self._argument)
        return taken._with(batch=columns.shape, offset=self.offset)

    def __getitem__(self, index: tuple[Any, Integers]) -> "SparseColumns":
        """The index is (..., rows)."""
        taken = SparseColumns(self._matrix[index[-1], :], self._argument)
        return taken._with(batch=self.batch, offset=None if self.offset is None else self.offset[index[-1]])

    @property
    def stored(self) -> Array:
        return self.values[self.starts[0] : self.starts[-1]]

    def gaps(self) -> tuple[Integers, Integers]:
        """The row and the column of each NaN."""
        entries = self.starts[0] + np.flatnonzero(np.isnan(self.stored) if has_nan(self.stored) else [])
        lines, indices = np.searchsorted(self.starts, entries, "right") - 1, self.indices[entries].astype(np.int64)
        return (lines, indices) if self.by_row else (indices, lines)

    def empty_rows(self) -> Array:
        """(n,): those that every column lacks."""
        return np.asarray(np.bincount(self.gaps()[0], minlength=self.n) == self.count)
