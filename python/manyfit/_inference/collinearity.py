"""What the columns have in common. They are centred here, whether or not the model has an intercept."""

import numpy as np

from manyfit._base.types import Floats, length
from manyfit._native import core
from manyfit._solve.solution import Solution


def _of_centred_columns(solution: Solution, detail: str) -> Floats:
    return solution.details_of(solution.model._replace(intercept=True, method=core.Method.qr), [detail])[detail]


def variance_inflation(solution: Solution) -> Floats:
    inflation = _of_centred_columns(solution, "inflation")
    return np.insert(inflation, 0, np.nan, axis=-1) if solution.model.intercept else inflation


@np.errstate(all="ignore")
def standardized_coefficients(solution: Solution) -> Floats:
    spread = _of_centred_columns(solution, "spread")
    ratios = spread[..., :-1] / spread[..., -1:]
    if solution.model.intercept:
        ratios = np.insert(ratios, 0, 0, axis=-1)
    return np.asarray(solution.coef * ratios + 0.0)  # adding 0 makes 0 of -0


def null_basis(solution: Solution) -> Floats:
    """(k, directions), orthonormal, for one fit."""
    if not solution.solved:
        raise ValueError("null_space needs a fit with estimates; see fit.status")
    directions = solution.unshift(solution.null.directions)
    directions = directions[directions.any(axis=1)]
    return np.linalg.qr((directions / length(directions, 1)[:, None]).T).Q
