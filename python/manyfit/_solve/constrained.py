"""Least squares under linear constraints, from the unconstrained solution.

All coefficients are ``b + theta @ root + t @ null``, at a cost of ``|theta|**2`` in the residual sum of squares. Each
constraint in turn is met by `t` if it can be, which is free, and otherwise by the shortest `theta`.
"""

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.status import Status, flag_where
from manyfit._base.types import Booleans, Floats, Integers, length
from manyfit._native import core
from manyfit._problem.matrices import flatten, results_of
from manyfit._solve.restrictions import Fixed, Restrictions
from manyfit._solve.solution import Solution

# Null vectors that earlier constraints have made dependent are so to about this share of the longest.
_DEPENDENT_NULL_VECTOR = 1e-9
_TINY = 1e-300  # keeps a ratio finite where its tolerance is exactly zero
# These depend on the rank or on the covariance, so a constrained fit earns them afresh.
_REVISED_FLAGS = Status.RANK_DEFICIENT | Status.NO_RESIDUAL_DF | Status.UNIT_LEVERAGE | Status.NEGATIVE_VARIANCE


class ConstrainedSolution(Solution):
    """Its triangles are still those of the unconstrained model."""

    GIVEN_DETAILS = ("origin", "line", "root", "null", "null_tolerance")

    def state(self) -> State:
        state, own = super().state(), self.details
        state["parts"] |= {
            "line": [own["origin"], own["line"]],
            "root": [own["root"]],
            "null": [own["null"], own["null_tolerance"]],
        }
        return state

    @property
    def overall_df(self) -> Integers:
        return np.zeros(self.shape, np.int64)

    @np.errstate(all="ignore")
    def r2(self) -> Floats:
        """The fit may be worse than the mean."""
        return np.asarray(1 - (self.residual_norm / self.detail("total_norm")) ** 2)

    @property
    def _has_triangular_root(self) -> bool:
        return False

    def decomposable(self) -> Booleans:
        raise ValueError("anova needs an unconstrained fit; test the constrained one with f_test or compare")


@np.errstate(all="ignore")
def constrain(solution: Solution, given: Restrictions) -> ConstrainedSolution:
    new, needed, contradicted = solution.fixed.independent(given, "K")
    if count := np.count_nonzero(contradicted):
        which = f" in {count:,} of the fits; select the others first" if solution.shape else "; name it in keep"
        raise ValueError(f"K and value are inconsistent with the selection, which holds a coefficient at 0{which}")
    state = _State(solution)
    for at, (row, value) in enumerate(zip(*new, strict=True)):
        state.impose(row, value, needed[..., at])
    if solution.by_svd and state.null.any():
        state.shorten()
    return state.solution(solution.fixed.with_constraints(new))


class _State:
    def __init__(self, base: Solution) -> None:
        self._base = base
        self.coef = np.where(base.aliased, 0, base.coef)
        self.line = base.detail("line", "root", "null").copy()
        self.root = base.root.copy()
        self.null, self.null_tolerance = (np.nan_to_num(array) for array in base.null)
        self.residual_norm, self.rank = base.residual_norm, base.rank

    def impose(self, row: Floats, value: float, needed: Booleans) -> None:
        """On the fits where it is `needed`; the others meet it already."""
        shifted = self._base.shifted(row[None]).mT
        whitened, along_null = (self.root @ shifted)[..., 0], (self.null @ shifted)[..., 0]
        unit_se = length(whitened, -1)
        tolerance = np.abs(row) * self._base.model.tolerance[-len(row) :]
        noise = self.null_tolerance * unit_se[..., None] + np.abs(self._base.unshift(self.null)) @ tolerance
        free = (np.abs(along_null) > noise) & needed[..., None]
        identifies = np.asarray(free.any(axis=-1))
        restricts = needed & ~identifies

        # The direction that raises row @ coef by 1: the null vector that moves it most clearly, or else the cheapest.
        pivot = np.argmax(np.where(free, np.abs(along_null) / (noise + _TINY), -1), axis=-1)[..., None]
        chosen = (np.arange(len(row)) == pivot) & free
        weights = np.where(chosen, 1 / along_null, 0)
        cheapest = (whitened / unit_se[..., None])[..., None, :] @ self.root / unit_se[..., None, None]
        direction = np.where(restricts[..., None, None], cheapest, weights[..., None, :] @ self.null)

        gap = value - self.coef @ row
        self._move(gap[..., None, None] * direction)
        self.root -= whitened[..., None] * direction
        self.null = np.where(chosen[..., None], 0, self.null - along_null[..., None] * np.nan_to_num(direction))
        used_tolerance = (np.abs(weights) * self.null_tolerance).sum(axis=-1, keepdims=True)
        self.null_tolerance = self.null_tolerance + np.abs(along_null) * used_tolerance
        self.residual_norm = np.hypot(self.residual_norm, np.where(restricts, gap / unit_se, 0))
        self.rank = self.rank - (self._base.solved & restricts)

    def shorten(self) -> None:
        """To the least norm, as the SVD promises."""
        shape = self._base.shape
        outcome = core.pinv(
            flatten(np.nan_to_num(self.null, posinf=0, neginf=0), shape),
            cutoff=_DEPENDENT_NULL_VECTOR,
            threads=self._base.threads,
        )
        projector = results_of(outcome, shape, "the null space")["inverse"] @ self.null
        self._move(-self.coef[..., None, :] @ projector)
        self.root -= self.root @ projector

    def _move(self, step: Floats) -> None:
        self.coef += self._base.unshift(step)[..., 0, :]
        self.line[..., self.line.shape[-1] - step.shape[-1] :] += step[..., 0, :]

    def solution(self, fixed: Fixed) -> ConstrainedSolution:
        base = self._base
        pinned = fixed.values(np.eye(base.k))
        is_pinned, undetermined = ~np.isnan(pinned), self.null.any(axis=-1)
        in_range = np.isfinite(self.coef).all(axis=-1) & np.isfinite(self.root).all(axis=(-2, -1))
        solved = base.solved & in_range & ~np.isnan(self.residual_norm)
        coef = np.where(solved[..., None], np.where(is_pinned, pinned, self.coef), np.nan)
        self.line[~solved] = np.nan
        if not base.by_svd:
            coef[undetermined] = np.nan
        status = base.status & ~np.uint16(_REVISED_FLAGS)
        status = status | flag_where(Status.RANK_DEFICIENT, undetermined.any(axis=-1) & solved)
        status = np.where(base.solved & ~solved, np.uint16(Status.NONFINITE), status)
        result = ConstrainedSolution(
            triangles=base.triangles,
            model=base.model,
            threads=base.threads,
            coef=coef,
            se=base.se,  # replaced below, as the result's own sigma and root give it
            residual_norm=np.where(solved, self.residual_norm, np.nan),
            rank=np.asarray(self.rank * solved),
            status=status,
            refined=base.refined,
            fixed=fixed,
            details={
                "origin": base.detail("origin"),
                "line": self.line,
                "root": self.root,
                "null": self.null,
                "null_tolerance": self.null_tolerance,
            },
        )
        unit_se = np.where(is_pinned, 0, length(result.whitened_coefficients(), -2))
        result.se = np.where(result.has_errors(), unit_se * result.sigma[..., None], np.nan)
        result.status |= flag_where(Status.NO_RESIDUAL_DF, (result.df_resid <= 0) & solved)
        return result
