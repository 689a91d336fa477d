"""What the core takes besides rows. Its bindings read these fields by name."""

from typing import Any, NamedTuple

from manyfit._base.types import Array, Booleans, Floats, Integers
from manyfit._native import core


class Model(NamedTuple):
    """How to solve a triangle; see cpp/triangle/model.hpp."""

    intercept: bool
    method: core.Method
    tolerance: list[float]  # of the rank rule, for each column of [1 X]
    singular_cutoff: float  # NaN for the default
    min_obs: float = 1

    @property
    def predictors(self) -> int:
        return len(self.tolerance) - 1


class FittedModel(NamedTuple):
    """What a second pass needs; see cpp/rows/fitted_model.hpp."""

    origin: "Floats | None"
    coef: Floats
    residual_norm: Floats
    nobs: Integers
    root: "Floats | None"
    intercept: bool
    triangular: bool
    # With no `origin`, the core takes that and the root from these as each fit comes up, and `coef` is the user's.
    triangles: Any = None
    solver: "Model | None" = None
    verify: bool = True  # whether to check that the rows still give `residual_norm` and `nobs`


class SerialCorrelation(NamedTuple):
    """Of residuals that are to be tested; see cpp/rows/residual_tests.hpp."""

    rho: Floats
    log_size: Floats
    times: "Array | None"


class Roots(NamedTuple):
    """Where follow-up statistics find each fit's root: in its triangle, or given. See cpp/inference/sources.hpp."""

    triangles: Any = None
    model: Model | None = None
    given: "Floats | None" = None  # S + (k, k)
    unchosen: "Booleans | None" = None  # S + (k,)
    constraints: "Floats | None" = None  # (q, k)
    needed: "Booleans | None" = None  # S + (q,), for a selection


class Tuning(NamedTuple):
    """The values that a penalised estimator tries; see cpp/estimators/penalized/penalized.hpp."""

    intercept: bool
    standardize: bool
    tolerance: list[float]  # of the rank rule, for each column of [1 X]
    choice: core.Choice
    values: list[float]
    places: list[int]


class Start(NamedTuple):
    """The least-squares fit from which a mixed model or an estimating equation starts."""

    intercept: bool
    coef: Floats
    status: Array


class FactorSize(NamedTuple):
    """Of a grouping factor of a mixed model."""

    levels: int
    terms: tuple[int, ...]  # of each effect; those of different terms are uncorrelated


class HypothesisRows(NamedTuple):
    """Some rows of a matrix that are tested jointly; see cpp/estimators/clustered/satterthwaite.hpp."""

    size: int
    basis: core.HypothesisBasis = core.HypothesisBasis.as_given
    own_columns: tuple[int, ...] = ()
