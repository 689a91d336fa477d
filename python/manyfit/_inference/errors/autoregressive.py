"""AR(1) errors, whose correlation was estimated by REML. Their solution is that of the whitened rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import State, checked
from manyfit._base.types import Floats, positive_or_nan
from manyfit._inference.errors.classical import Classical
from manyfit._inference.errors.model import Scores
from manyfit._inference.errors.satterthwaite import WithSatterthwaite
from manyfit._native import core
from manyfit._native.structures import HypothesisRows
from manyfit._solve.solution import Solution


@dataclass(eq=False, repr=False)
class Autoregressive(Classical):
    """Its tests take rho for known."""

    rho: Floats  # S
    loglik: Floats  # S: the restricted one

    _BY_FIT = ("rho", "loglik")

    def description(self) -> str:
        return "AR(1), on the residual degrees of freedom"

    def joint_df(self, K: "Floats | None" = None) -> Floats:
        return positive_or_nan(self.estimate.df_resid)

    def error_df(self) -> Floats:
        return self.estimate.df_resid.astype(float)

    def log_likelihood(self) -> Floats:
        return self.loglik

    def refit(self, estimate: Solution, scores: Scores) -> "Autoregressive":
        """Rho stays as it is, so the likelihood is not at its maximum."""
        return replace(self, estimate=estimate, loglik=np.full(estimate.shape, np.nan))

    def state(self) -> State:
        return {"ar1": {"rho": self.rho, "loglik": self.loglik}}


@dataclass(eq=False, repr=False)
class AutoregressiveSatterthwaite(WithSatterthwaite, Autoregressive):
    """Its tests allow for rho's having been estimated."""

    estimate: Solution
    coefficient_df: Floats
    variance_df: Floats  # S: of sigma squared
    # The rates, or what they are made from on first use; see CompactRates in cpp/estimators/serial/ar1.hpp.
    own_rates: Floats  # S + (1, k (k + 1) / 2), packed
    shares: "Floats | None" = None
    spectra: "Floats | None" = None

    _BY_FIT = (*Autoregressive._BY_FIT, "coefficient_df", "variance_df", "own_rates", "shares")  # type: ignore[assignment]

    @cached_property
    def rates(self) -> Floats:
        if self.shares is None or self.spectra is None:
            return self.own_rates
        solution = self.estimate
        require_doubles(self.own_rates.size, "the degrees of freedom of further tests")
        return core.expand_rates(
            solution, own=self.own_rates, shares=self.shares, spectra=self.spectra, threads=solution.threads
        )

    def _expanded(self, **changes: Any) -> Self:
        return replace(self, own_rates=self.rates, shares=None, spectra=None, **changes)

    def __getstate__(self) -> dict[str, Any]:
        """Until they are expanded, some rates are memory that nothing has written."""
        return vars(self._expanded())

    def state(self) -> State:
        own = {"coefficient_df": self.coefficient_df, "variance_df": self.variance_df, "rates": self.rates}
        return {"ar1": super().state()["ar1"] | own}

    def description(self) -> str:
        return "AR(1), on Satterthwaite's degrees of freedom"

    def _parts(self) -> tuple[Floats, Floats]:
        return self.rates, positive_or_nan(self.estimate.df_resid)

    def sigma_df(self) -> Floats:
        return self.variance_df

    def overall_df(self) -> Floats:
        solution = self.estimate
        tested = np.eye(solution.k)[int(solution.intercept) :]
        if not solution.intercept and solution.detail("centred").any():  # a constant column stands for the mean
            tested = tested * (solution.detail("spread")[..., None, :-1] > 0)
        rank = solution.overall_df[..., None]
        return self._denominator_df(tested, [HypothesisRows(tested.shape[-2])], rank)[..., 0]

    def refit(self, estimate: Solution, scores: Scores) -> "AutoregressiveSatterthwaite":
        """The rates stay, and the root projects them on the directions that are still free."""
        errors = self._expanded(estimate=estimate, loglik=np.full(estimate.shape, np.nan))
        errors.coefficient_df = errors._row_df(np.eye(estimate.k), estimate.has_errors())
        with np.errstate(divide="ignore", invalid="ignore"):
            errors.variance_df = 1 / (1 / self.variance_df - 1 / self.error_df() + 1 / errors.error_df())
        return errors


def autoregressive_from(state: State, solution: Solution) -> Autoregressive:
    shape, k = solution.shape, solution.k
    rho, loglik = (checked(state[name], shape, float) for name in ("rho", "loglik"))
    if "rates" not in state:
        return Autoregressive(solution, rho, loglik)
    return AutoregressiveSatterthwaite(
        solution,
        rho,
        loglik,
        checked(state["coefficient_df"], (*shape, k), float),
        checked(state["variance_df"], shape, float),
        checked(state["rates"], (*shape, 1, k * (k + 1) // 2), float),
    )
