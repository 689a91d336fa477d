"""Covariances from the scores of the rows, which hold whatever the errors' variances or correlations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State
from manyfit._base.status import Status, flag_where
from manyfit._base.types import Array, Booleans, Floats, take_fits
from manyfit._inference.errors.model import (
    LeastSquaresErrors,
    Scores,
    WorkingErrors,
    span,
    standard_errors,
    zero_where_fixed,
)
from manyfit._native import core
from manyfit._problem.arrays import has_nan
from manyfit._solve.solution import Solution


class SandwichKind(NamedTuple):
    name: str
    scores: core.Sandwich  # how they are summed
    lags: int | None = None  # None for the default


@dataclass(eq=False, repr=False)
class Sandwich(LeastSquaresErrors):
    estimate: Solution
    base: WorkingErrors
    kind: SandwichKind
    se: Floats
    meat: Floats
    test_df: Floats  # S
    # Each kind has one of these, unless it is from a file that lacks it.
    clusters: "Floats | None" = None  # S + (ways,)
    lags: "Floats | None" = None  # S
    unit_leverage: "Booleans | None" = None  # S

    _BY_FIT = ("se", "meat", "test_df", "clusters", "lags", "unit_leverage")

    @classmethod
    def of(cls, base: WorkingErrors, kind: SandwichKind, scores: Scores) -> "Sandwich":
        solution = base.estimate
        rows, model = scores(solution)
        require_doubles(solution.coef.size * (solution.k + 1), "the covariances")
        found = core.sandwich(
            rows,
            model,
            kind=kind.scores,
            df=solution.df_resid,
            classical_se=solution.se,
            lags=kind.lags,
            threads=solution.threads,
        )
        se, meat = found.pop("se"), found.pop("meat")
        if base.scale is not solution.sigma:  # the core measured the scores in the classical sigma
            with np.errstate(all="ignore"):
                meat *= np.where(base.scale > 0, (solution.sigma / base.scale) ** 2, 1)[..., None, None]
            se[np.isnan(base.scale)] = np.nan
        if solution.model.intercept and not model.intercept:  # the core saw it as a column, so did not shift it back
            se = standard_errors(solution, base.scale, meat)
        df = np.asarray(found["clusters"].min(axis=-1) - 1 if "clusters" in found else base.joint_df())
        if solution.df_resid.min(initial=1) <= 0:
            df = np.where(solution.df_resid > 0, df, 0.0)
        return cls(solution, base, kind, zero_where_fixed(solution, se, base.scale, meat), meat, df, **found)

    @property
    def working(self) -> WorkingErrors:
        return self.base

    @property
    def scale(self) -> Floats:  # type: ignore[override]
        return self.base.scale

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return self.test_df

    def flags(self) -> "Array | int":
        flags, solved = self.base.flags(), self.estimate.solved
        if not has_nan(self.se):
            return flags
        # The rest concerns few fits, since those without estimates have their status already.
        lacking = np.flatnonzero(np.isnan(self.se) & solved[..., None]) // self.se.shape[-1]
        lacking = lacking[np.diff(lacking, prepend=-1) > 0]
        added = np.zeros(solved.shape, np.uint16)
        added.flat[lacking] = self._causes(lacking)
        return np.asarray(flags | added)

    def _causes(self, fits: Array) -> Array:
        """For the fits at those flat positions, each of which has estimates and lacks a standard error."""

        def taken(array: Array) -> Array:
            return take_fits(array, self.estimate.shape, fits)

        # An error that is NaN, where the working one and the meat are not, has a negative variance.
        lost = (np.isnan(taken(self.se)) & np.isfinite(taken(self.base.se))).any(axis=-1)
        in_range = np.isfinite(taken(self.scale)) & np.isfinite(taken(self.meat)).all(axis=(-2, -1))
        flags = flag_where(Status.NEGATIVE_VARIANCE, lost & in_range)
        if self.clusters is not None:
            flags = flags | flag_where(Status.NO_RESIDUAL_DF, taken(self.clusters).min(axis=-1) < 2)
        if self.unit_leverage is not None:
            flags = flags | flag_where(Status.UNIT_LEVERAGE, taken(self.unit_leverage))
        return flags

    def description(self) -> str:
        counts, solved = "", self.estimate.solved
        if self.clusters is not None and solved.any():
            ways = " and ".join(map(span, self.clusters[solved].T))
            counts = f" ({ways} {'cluster' if ways == '1' else 'clusters'})"
        if self.lags is not None and solved.any():
            lags = span(self.lags[solved])
            counts = f" ({lags} {'lag' if lags == '1' else 'lags'})"
        return ", ".join(filter(None, (self.kind.name + counts, self.base.description())))

    def refit(self, estimate: Solution, scores: Scores) -> "Sandwich":
        return Sandwich.of(self.base.refit(estimate, scores), self.kind, scores)

    def state(self) -> State:
        errors = {
            "cov": self.kind.name,
            "robust": self.kind.scores.value,
            "arrays": [self.se, self.scale, self.test_df, self.meat],
            "clusters": self.clusters,
            "lags": self.lags,
        }
        return self.base.state() | {"errors": errors}
