"""Least squares under linear constraints, from the unconstrained solution.

All coefficients are ``b + theta @ root + t @ null``, at a cost of ``|theta|**2`` in the residual sum of squares. Each
constraint in turn is met by `t` if it can be, which is free, and otherwise by the shortest `theta`.
"""

import numpy as np

from manyfit._base.status import Status
from manyfit._base.types import Floats
from manyfit._inference.errors.model import classical_errors
from manyfit._inference.estimability import estimable, length
from manyfit._inference.wald import standard_errors
from manyfit._solve.restrictions import implied_values, independent
from manyfit._solve.solution import Parts, Restrictions, Solution


@np.errstate(all="ignore")
def constrain(solution: Solution, given: Restrictions) -> Solution:
    new, earlier = independent(given, "K", solution.constraints), solution.constraints
    state = _State(solution)
    for row, value in zip(*new, strict=True):
        state.impose(row, value)
    if solution.by_svd and state.null.any():
        state.shorten()
    return state.solution(
        new if earlier is None else Restrictions(*map(np.concatenate, zip(earlier, new, strict=True)))
    )


class _State:
    def __init__(self, base: Solution) -> None:
        self._base = base
        self.coef = np.where(base.aliased, 0, base.estimates.coef)
        self.line = base.part("line", "root", "null")[1].copy()
        self.root = base.root.copy()
        self.null, self.slack = (np.nan_to_num(array) for array in base.null)
        self.residual_norm, self.rank = base.estimates.residual_norm, base.estimates.rank
        self.freed = np.zeros(base.shape)  # with decay, how far the trace of the meat has fallen

    def impose(self, row: Floats, value: float) -> None:
        shifted = self._base.shifted(row[None]).mT
        cost, reach = (self.root @ shifted)[..., 0], (self.null @ shifted)[..., 0]
        cost_length = length(cost, -1)
        tolerance = np.abs(row) * self._base.model.tolerance[-len(row) :]
        noise = self.slack * cost_length[..., None] + np.abs(self._base.unshift(self.null)) @ tolerance
        free = np.abs(reach) > noise
        identifies = np.asarray(free.any(axis=-1))

        # The direction that raises row @ coef by 1: the null vector that reaches it best, or else the cheapest.
        pivot = np.argmax(np.where(free, np.abs(reach) / (noise + 1e-300), -1), axis=-1)[..., None]
        chosen = (np.arange(len(row)) == pivot) & free
        weights = np.where(chosen, 1 / reach, 0)
        cheapest = (cost / cost_length[..., None])[..., None, :] @ self.root / cost_length[..., None, None]
        direction = np.where(identifies[..., None, None], weights[..., None, :] @ self.null, cheapest)

        gap = value - self.coef @ row
        self._move(gap[..., None, None] * direction)
        self.root -= cost[..., None] * direction
        self.null = np.where(chosen[..., None], 0, self.null - reach[..., None] * np.nan_to_num(direction))
        self.slack = self.slack + np.abs(reach) * (np.abs(weights) * self.slack).sum(axis=-1, keepdims=True)
        self.residual_norm = np.hypot(self.residual_norm, np.where(identifies, 0, gap / cost_length))
        if (decay := self._base.decay) is not None:
            unit = (cost / cost_length[..., None])[..., None]
            self.freed += np.where(identifies, 0, (unit.mT @ decay.meat @ unit)[..., 0, 0])
        self.rank = self.rank - (self._base.solved & ~identifies)

    def shorten(self) -> None:
        """To the least norm, as the SVD promises."""
        from manyfit import linalg

        projector = linalg.pinv(self.null, rtol=1e-9) @ self.null
        self._move(-self.coef[..., None, :] @ projector)
        self.root -= self.root @ projector

    def _move(self, step: Floats) -> None:
        self.coef += self._base.unshift(step)[..., 0, :]
        self.line[..., self.line.shape[-1] - step.shape[-1] :] += step[..., 0, :]

    def solution(self, constraints: Restrictions) -> Solution:
        base, k = self._base, self._base.k
        pinned = implied_values(constraints, np.eye(k))
        is_pinned, undetermined = ~np.isnan(pinned), self.null.any(axis=-1)
        df = base.estimates.nobs - self.rank
        sigma = self.residual_norm / np.sqrt(np.where(df > 0, df, np.nan))
        coef = np.where(is_pinned & base.solved[..., None], pinned, self.coef)
        se = np.where(is_pinned, 0, length(base.unshift(self.root), -2)) * sigma[..., None]
        if not base.by_svd:
            coef[undetermined] = se[undetermined] = np.nan

        status = base.estimates.status & ~np.uint16(
            Status.RANK_DEFICIENT | Status.NO_RESIDUAL_DF | Status.UNIT_LEVERAGE
        )
        for flag, where in ((Status.RANK_DEFICIENT, undetermined.any(axis=-1)), (Status.NO_RESIDUAL_DF, df <= 0)):
            status = status | (where & base.solved) * np.uint16(flag)
        estimates = base.estimates._replace(
            coef=coef,
            se=se,
            residual_norm=np.asarray(self.residual_norm),
            rank=np.asarray(self.rank),
            status=np.asarray(status),
        )
        parts: Parts = {"line": (base.origin, self.line), "root": (self.root,), "null": (self.null, self.slack)}
        if base.unchosen is not None:
            parts["unchosen"] = (base.unchosen,)
        if base.by_svd:
            known = estimable(Solution(estimates, base.model, base.threads, constraints, parts), np.eye(k))
            estimates = estimates._replace(se=np.where(known, se, np.nan))
        if (decay := base.decay) is not None:
            sigma = np.asarray(
                self.residual_norm / np.sqrt((base.estimates.residual_norm / decay.sigma) ** 2 + self.freed)
            )
            errors = classical_errors(base)._replace(scale=sigma)
            se = np.where(is_pinned, 0, standard_errors(base.unshift(self.root), errors)) + 0 * estimates.se
            parts["decay"] = (decay.meat, se, sigma, np.asarray(decay.df + (base.estimates.rank - self.rank)))
        return Solution(estimates, base.model, base.threads, constraints, parts)
