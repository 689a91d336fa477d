"""Whether two solutions can be compared, as far as their triangles can tell."""

import numpy as np

from manyfit._solve.solution import Solution

OUT_OF_ORDER = "each model must be nested in the next; give them from the smallest to the largest"

# Two routes through the same rows agree to rounding; these relative tolerances allow for poor conditioning.
_SAME_SUM = 1e-8
_SAME_RESIDUAL_NORM = 1e-9
_SAME_LOG_DETERMINANT = 1e-7  # absolute
_SHARE_OF_MEAN = 1e-6  # of y's mean that counts with its spread, since a large mean brings rounding of its own


def same_design(a: Solution, b: Solution) -> bool:
    """The same span, as far as y can tell, and the same determinant, on which REML's likelihood depends."""
    if a.shape != b.shape or np.any(a.nobs != b.nobs):
        return True  # refused later, for that reason
    pivots = [np.abs(np.diagonal(part.detail("factor"), axis1=-2, axis2=-1)) for part in (a, b)]
    volumes = [np.log(np.where(values > 0, values, 1)).sum(axis=-1) for values in pivots]
    same = np.isclose(a.residual_norm, b.residual_norm, _SAME_RESIDUAL_NORM, 0)
    same &= np.abs(volumes[0] - volumes[1]) < _SAME_LOG_DETERMINANT
    return bool(np.all((same & (a.rank == b.rank)) | ~(a.solved & b.solved)))


def require_nested(small: Solution, large: Solution, *, y_is_checked: bool) -> None:
    """Under different offsets the triangles are of different columns, so the caller must check y itself."""
    if small.shape != large.shape:
        raise ValueError(f"the fits must have one batch shape; got {small.shape} and {large.shape}")
    # The rows are known by their count, their weights, and the mean and spread of y.
    a, b = small.triangles, large.triangles
    size = a.centred_y_norm + np.abs(a.means[..., -1]) * a.root_weight * _SHARE_OF_MEAN
    differences = [
        np.abs(a.root_weight - b.root_weight) > _SAME_SUM * a.root_weight,
        np.abs(a.log_weight - b.log_weight) > _SAME_SUM * (a.nobs + np.abs(a.log_weight)),
    ]
    if not y_is_checked:
        differences.append(np.abs(a.centred_y_norm - b.centred_y_norm) > _SAME_SUM * size)
        differences.append(np.abs(a.means[..., -1] - b.means[..., -1]) * a.root_weight > _SAME_SUM * size)
    both = small.solved & large.solved
    if np.any(a.nobs != b.nobs) or np.any(both & np.logical_or.reduce(differences)):
        raise ValueError(
            "the fits are on different rows, responses or weights; drop the rows that either model finds missing, "
            "and fit both again"
        )
    worse = large.residual_norm > small.residual_norm * (1 + _SAME_SUM) + _SAME_SUM * size
    if np.any(both & ((small.rank > large.rank) | worse)):
        raise ValueError(OUT_OF_ORDER)
