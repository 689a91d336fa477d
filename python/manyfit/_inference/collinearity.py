"""Results that need the columns centred, whether or not the model has an intercept."""

import numpy as np

from manyfit._base.types import Floats
from manyfit._solve.solution import METHODS, Solution


def _centred_columns(solution: Solution) -> tuple[Floats, ...]:
    return solution.parts_of(solution.model._replace(intercept=True, method=METHODS["qr"]), ["columns"])["columns"]


def variance_inflation(solution: Solution) -> Floats:
    inflation = _centred_columns(solution)[1]
    return np.insert(inflation, 0, np.nan, axis=-1) if solution.model.intercept else inflation


@np.errstate(all="ignore")
def standardized_coefficients(solution: Solution) -> Floats:
    spread = _centred_columns(solution)[0]
    ratios = spread[..., :-1] / spread[..., -1:]
    return np.asarray(
        solution.estimates.coef * (np.insert(ratios, 0, 0, axis=-1) if solution.model.intercept else ratios) + 0.0
    )
