"""The covariance of the coefficients, in the one form that every test and interval reads."""

from typing import NamedTuple

import numpy as np

from manyfit._base.types import Array, Floats, read_only
from manyfit._inference.errors.choices import CLASSICAL, Covariance
from manyfit._solve.solution import Solution, take_fits


class Errors(NamedTuple):
    """The covariance is ``scale**2 * root.mT @ meat @ root``."""

    kind: Covariance
    se: Floats  # S + (k,)
    scale: Floats  # S
    df: Floats  # S, of t and F; infinite for normal tests
    meat: "Floats | None"  # S + (k, k); None for the identity

    def take(self, fits: Array) -> "Errors":
        se, scale, df = (take_fits(array, self.df.shape, fits) for array in self[1:4])
        meat = None if self.meat is None else take_fits(self.meat, self.df.shape, fits)
        return Errors(self.kind, read_only(se), scale, df, meat)

    def covariance(self, whitened: Floats) -> Floats:
        """S + (q, q), of the combinations whose products with the root are the columns of S + (k, q)."""
        scaled = whitened * self.scale[..., None, None]
        return np.asarray(scaled.mT @ (scaled if self.meat is None else self.meat @ scaled))


def classical_errors(solution: Solution) -> Errors:
    if (decay := solution.decay) is not None:
        return Errors(CLASSICAL, read_only(decay.se), decay.sigma, decay.df, decay.meat)
    return Errors(CLASSICAL, solution.estimates.se, np.asarray(solution.sigma), solution.df.astype(float), None)


@np.errstate(over="ignore", invalid="ignore")
def coefficient_covariance(solution: Solution, errors: Errors) -> Floats:
    covariance = errors.covariance(solution.unshift(solution.root))
    undefined = np.isnan(errors.se)
    covariance[undefined[..., None] | undefined[..., None, :]] = np.nan
    return covariance
