"""Joint confidence ellipsoids."""

from typing import Any

import numpy as np

from manyfit._base.options import check_integer, describe
from manyfit._base.types import Floats, PerFit
from manyfit._inference.errors.model import Errors
from manyfit._inference.estimability import length
from manyfit._inference.linear_tests import estimates_of
from manyfit._inference.tails import f_quantile
from manyfit._inference.wald import standardiser, whitened
from manyfit._output.frames import fit_table
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import Selection
from manyfit._results.hypothesis_records import BatchRecord
from manyfit._solve.restrictions import independent, is_text_list, read_combinations
from manyfit._solve.solution import Restrictions, Solution


class Region(BatchRecord):
    """The points ``b`` with ``(b - center) @ matrix @ (b - center) <= 1``."""

    center: Floats
    matrix: Floats
    _half: Floats  # matrix is half.mT @ half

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

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per dimension of each region: its ``center``, and its row of ``matrix``."""
        rows = {f"matrix{j}": self.matrix[..., j] for j in range(self.center.shape[-1])}
        return fit_table(self._selection, {"center": self.center} | rows, backend, self._axis)


@np.errstate(all="ignore")
def confidence_region(selection: Selection, solution: Solution, errors: Errors, which: Any, level: float) -> Region:
    matrix, labels = _read_which(which, selection.problem.names)
    q, constraints = len(matrix), solution.constraints
    known = constraints and constraints._replace(value=0 * constraints.value)
    if q == 0 or len(independent(Restrictions(matrix, np.zeros(q)), "which", known).matrix) < q:
        raise ValueError(
            "which must give one or more combinations that depend neither on each other nor on constraints"
        )
    center = estimates_of(solution, matrix)
    radius = errors.scale * np.sqrt(q * f_quantile(1 - level, q, errors.df))
    radius = np.where(np.isnan(center).any(axis=-1), np.nan, radius)
    half = standardiser(whitened(solution, matrix), errors.meat, solution.threads) / radius[..., None, None]
    return Region(
        selection, ("term", labels or q), center=center, matrix=half.mT @ half, _half=np.abs(half) if q == 1 else half
    )


def _read_which(which: Any, names: tuple[str, ...]) -> tuple[Floats, tuple[str, ...] | None]:
    k = len(names)
    if isinstance(which, str) or is_text_list(which) or np.ndim(which) == 2:
        given = read_combinations(which, 0, names, "which")
        return given.matrix, given.labels
    places = np.arange(k) if which is None else np.atleast_1d(which)
    if places.dtype.kind not in "iu" or places.ndim != 1 or ((places < -k) | (places >= k)).any():
        raise ValueError(
            f"which must be indices under {k}, names, or a matrix of shape (q, {k}); got {describe(which)}"
        )
    return np.eye(k)[places], tuple(names[j] for j in places)
