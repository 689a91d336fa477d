"""Joint confidence ellipsoids."""

from typing import Any

import numpy as np

from manyfit._base.options import check_integer
from manyfit._base.types import Floats, PerFit, length
from manyfit._output.tables import Column
from manyfit._problem.arrays import float_array
from manyfit._results.fields import FIT, TERM, stored
from manyfit._results.labelled import TermAxis
from manyfit._results.record import Record


class Region(Record):
    """The points ``b`` with ``(b - center) @ matrix @ (b - center) <= 1``.

    Its table has a row per dimension of each region: its ``center``, and its row of ``matrix``.
    """

    center = stored(FIT, TERM, doc="``S + (q,)``: the estimates.")
    matrix = stored(FIT, TERM, TERM, doc="``S + (q, q)``; NaN where the fit does not bound the region.")
    _half = stored(FIT, TERM, "other")  # matrix is half.mT @ half
    _labels: tuple[str, ...] | None

    _TIDY = (TERM, "center")

    def contains(self, b: Any) -> PerFit:
        """Whether each region holds ``b``, of shape ``(..., q)``; leading axes broadcast against the batch."""
        points, q = float_array(b, "b"), self.center.shape[-1]
        points = points[None] if points.ndim == 0 else points
        try:
            if points.shape[-1] != q:
                raise ValueError
            gap = points - self.center
        except ValueError:
            raise ValueError(
                f"b must have shape (..., {q}) and broadcast against {self.center.shape}; got {points.shape}"
            ) from None
        with np.errstate(all="ignore"):
            return (length((self._half @ gap[..., None])[..., 0], -1) <= 1)[()]

    def boundary(self, points: int = 200) -> Floats:
        """Points on each boundary, ``S + (points, q)``: a closed curve for ``q = 2``, and else scattered over it."""
        points, q = check_integer("points", points, 1), self.center.shape[-1]
        if q == 2:
            angles = np.linspace(0, 2 * np.pi, points)
            sphere = np.stack([np.cos(angles), np.sin(angles)])
        else:
            sphere = (
                np.resize([-1.0, 1.0], (1, points)) if q == 1 else np.random.default_rng(0).normal(size=(q, points))
            )
            sphere /= length(sphere, 0)
        defined = np.isfinite(self._half).all(axis=(-2, -1), keepdims=True)
        offsets = np.linalg.inv(np.where(defined, self._half, np.eye(q))) @ sphere
        return np.where(defined, self.center[..., None] + offsets, np.nan).mT

    @property
    def _term_axis(self) -> TermAxis:
        return TermAxis("term", self._labels or self.center.shape[-1])

    def _default_variables(self) -> list[str]:
        return list(self._fields)

    def _tidy_columns(self) -> dict[str, Column]:
        rows = {f"matrix{j}": Column(self.matrix[..., j], (TERM,)) for j in range(self.center.shape[-1])}
        return super()._tidy_columns() | rows
