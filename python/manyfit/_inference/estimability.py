"""Which combinations of the coefficients the rows determine."""

import numpy as np

from manyfit._base.types import Booleans, Floats
from manyfit._solve.solution import Solution


def length(vectors: Floats, axis: int) -> Floats:
    """The Euclidean norm, safe from overflow."""
    return np.asarray(np.hypot.reduce(vectors, axis=axis, initial=0.0))


def estimable(solution: Solution, combinations: Floats) -> Booleans:
    """S + (q,), for the rows of a (q, k) matrix.

    A row c is estimable if it is orthogonal to every null vector v. The rank decision takes X v for zero up to
    a slack, which leaves c v uncertain by that slack times the standard error of c at unit sigma.
    """
    result = np.repeat(solution.solved[..., None], len(combinations), axis=-1)
    if solution.deficient.any():
        part = solution.take(np.flatnonzero(solution.deficient))
        directions, slack = part.null
        null = part.unshift(directions)
        bound = slack[..., None] * length(part.unshift(part.root) @ combinations.T, -2)[:, None, :]
        bound += (np.abs(null) * part.model.tolerance[-part.k :]) @ np.abs(combinations.T)
        result[solution.deficient] = (np.abs(null @ combinations.T) <= bound).all(axis=-2)
    return result


def null_space(solution: Solution) -> Floats:
    """(k, directions), orthonormal, for one fit."""
    if not solution.solved:
        raise ValueError("null_space needs a fit with estimates; see fit.status")
    directions = solution.unshift(solution.null[0])
    directions = directions[directions.any(axis=1)]
    return np.linalg.qr((directions / length(directions, 1)[:, None]).T).Q
