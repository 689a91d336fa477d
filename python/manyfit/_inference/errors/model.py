"""What every test and interval may ask about the errors, whichever kind they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State
from manyfit._base.types import Array, Floats, Integers, take_fits
from manyfit._inference.tails import t_quantile
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import FittedModel
from manyfit._solve.estimate import Estimate, TermColumns
from manyfit._solve.solution import Solution

# Reads the rows again, for a covariance that needs them: see RowTransform.scores.
Scores = Callable[[Solution], tuple[Rows, FittedModel]]


class TermTest(NamedTuple):
    """A line of an analysis of variance."""

    columns: TermColumns
    is_marginal: bool  # whether it is stated as: these coefficients are 0


class RowsToPredict(Protocol):
    def per_row(self, values: Array) -> Floats:
        """A number per fit, placed to broadcast against the predictions."""

    def spread(self, estimate: Estimate, meat: "Floats | None") -> Floats:
        """The standard error of each prediction under that meat, at unit scale."""


class ErrorModel(ABC):
    """The covariance of an estimate's coefficients is ``scale**2 * root.mT @ meat @ root``.

    Each kind is a dataclass whose fields include its `estimate`, and those of `_BY_FIT`.
    """

    estimate: Estimate
    se: Floats  # S + (k,)
    scale: Floats  # S
    meat: "Floats | None"  # S + (k, k); None for the identity

    _BY_FIT: ClassVar[tuple[str, ...]] = ()  # the fields that are arrays starting with S, or None

    @abstractmethod
    def joint_df(self, K: "Floats | None" = None) -> Floats:
        """S: the denominator's degrees of freedom in an F test of the rows of K. Infinite for chi-squared."""

    def df(self, K: "Floats | None" = None) -> Floats:
        """Of a t test of each row of K, or of each coefficient: S + (q,), or S + (1,) where all have the same."""
        return self.joint_df(K)[..., None]

    def term_df(self, terms: list[TermTest], rank: Integers) -> Floats:
        """The denominator's in the test of each term: S + (terms,), or S + (1,) where all have the same."""
        return self.joint_df()[..., None]

    def critical_values(self, level: float, rows: RowsToPredict) -> Floats:
        """The half-width of the interval at each new row, in standard errors."""
        return rows.per_row(t_quantile(level, self.joint_df(), self.estimate.threads))

    @property
    def sigma(self) -> Floats:
        """S: the standard deviation of the error in a new row of weight 1."""
        return self.scale

    @property
    def working(self) -> "ErrorModel":
        """The errors under which sigma is estimated. A known sigma or a sandwich leaves them be."""
        return self

    @np.errstate(all="ignore")
    def balanced(self) -> "tuple[Floats, Floats | None]":
        """`scale` and `meat`, with any factor that decay has put in the meat moved to the scale.

        Joint tests set the meat beside an identity matrix, and would take a much smaller one for rounding.
        """
        if self.meat is None or self.working.meat is None:
            return self.scale, self.meat
        size = np.trace(self.working.meat, axis1=-2, axis2=-1)
        return self.scale * np.sqrt(size), self.meat / size[..., None, None]

    def flags(self) -> "Array | int":
        """The statuses that these errors add, where they leave inference undefined."""
        return 0

    def status(self) -> Array:
        """S. A standard error that is NaN for no other reason has overflowed."""
        status = np.asarray(self.estimate.status | self.flags())
        return core.flag_overflow(status, self.se, threads=self.estimate.threads)

    @abstractmethod
    def description(self) -> str:
        """For a summary, with the counts in use; empty for classical errors."""

    def covariance(self) -> Floats:
        """S + (k, k); NaN where `se` is."""
        estimate = self.estimate
        require_doubles(self.se.size * estimate.k, f"a {estimate.k} x {estimate.k} matrix for each fit")
        return core.covariances(estimate.roots, se=self.se, scale=self.scale, meat=self.meat, threads=estimate.threads)

    def take(self, fits: Array, estimate: Estimate) -> Self:
        """For the fits at those flat positions, which make up `estimate`."""
        return self._gathered(estimate, [self], lambda arrays: take_fits(arrays[0], self.estimate.shape, fits))

    @classmethod
    def concatenate(cls, parts: Sequence[Self], axis: int, estimate: Estimate) -> Self:
        """For blocks of a batch, which make up `estimate` along that axis."""
        return parts[0]._gathered(estimate, parts, lambda arrays: np.concatenate(arrays, axis))

    def _gathered(self, estimate: Estimate, parts: Sequence[Any], gather: Callable[[list[Array]], Array]) -> Self:
        changes: dict[str, Any] = {"estimate": estimate}
        for name in self._BY_FIT:
            if getattr(self, name) is not None:
                changes[name] = gather([getattr(part, name) for part in parts])
        if self.working is not self:
            changes["base"] = self.working._gathered(estimate, [part.working for part in parts], gather)
        return replace(self, **changes)  # type: ignore[type-var]

    @abstractmethod
    def state(self) -> State:
        """Plain data; docs/format.md describes it."""


class LeastSquaresErrors(ErrorModel):
    """The errors of a `Solution`, which can be estimated again for another on the same rows."""

    estimate: Solution

    @property
    @abstractmethod
    def working(self) -> "WorkingErrors": ...

    @abstractmethod
    def refit(self, estimate: Solution, scores: Scores) -> "LeastSquaresErrors": ...

    def overall_df(self) -> Floats:
        """S: the denominator's, in the test against the model of the mean alone."""
        return self.joint_df()


class WorkingErrors(LeastSquaresErrors):
    """Errors that come from the triangles alone, and say what sigma is."""

    @property
    def working(self) -> Self:
        return self

    @abstractmethod
    def refit(self, estimate: Solution, scores: Scores) -> "WorkingErrors": ...

    def error_df(self) -> Floats:
        """S: the rows that the coefficients leave to the errors."""
        return self.joint_df()

    def sigma_df(self) -> Floats:
        """S: those of sigma squared, as a multiple of a chi-squared variable."""
        return self.error_df()

    @abstractmethod
    def log_likelihood(self) -> Floats:
        """S: at its maximum."""


def standard_errors(solution: Solution, scale: Floats, meat: "Floats | None") -> Floats:
    """S + (k,), from the root."""
    return zero_where_fixed(solution, solution.standard_errors(scale, meat), scale, meat)


def zero_where_fixed(estimate: Estimate, se: Floats, scale: Floats, meat: "Floats | None") -> Floats:
    """Exactly, where rounding would leave a trace. A fit with no covariance at all keeps its NaN."""
    fixed = estimate.fixed.coefficients(estimate.k)
    if fixed is None:
        return se
    defined = ~np.isnan(scale) if meat is None else ~np.isnan(scale) & ~np.isnan(meat).any(axis=(-2, -1))
    return np.where(fixed & defined[..., None], 0, se)


def span(counts: Array) -> str:
    """Such as ``"12"`` or ``"3 to 12"``."""
    least, most = int(counts.min()), int(counts.max())
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
