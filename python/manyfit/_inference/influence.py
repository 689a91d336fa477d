"""Leave-one-out diagnostics, by the core's second pass."""

import math
from collections.abc import Sequence

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Floats, Integers
from manyfit._native import core
from manyfit._problem.fit_index import FitIndex
from manyfit._solve.rows import rows_for
from manyfit._solve.solution import Solution

Measure = core.Measure
_CHANGES = (Measure.loo_coef, Measure.dfbeta, Measure.dfbetas)
_HAT_FACTORS = (Measure.whitened, Measure.weighted_whitened)


def measure(index: FitIndex, solution: Solution, wanted: Sequence[core.Measure], what: str) -> dict[str, Floats]:
    """In one pass, by name, and also `press`."""
    trailing = {own: (solution.k,) if own in (*_CHANGES, *_HAT_FACTORS) else () for own in wanted}
    rows = rows_for(index, what, sum(map(math.prod, trailing.values())))
    arrays = {own: index.like_y(rows, axes) for own, axes in trailing.items()}
    has_changes = any(own in _CHANGES for own in wanted)
    press = core.influence(
        rows,
        solution.second_pass_model(with_root=True),
        out={own: view for own, (_, view) in arrays.items()},
        rank=solution.rank,
        df=solution.df_resid,
        coef=solution.coef if has_changes else None,
        unit_se=solution.fixed.without(solution.unit_se()) if has_changes else None,
        threads=solution.threads,
    )
    return {own.name: array for own, (array, _) in arrays.items()} | {"press": np.where(solution.solved, press, np.nan)}


def hat_matrix(index: FitIndex, solution: Solution) -> Floats:
    require_doubles(rows_for(index, "hat_matrix()").n ** 2, "the hat matrix")
    factors = measure(index, solution, _HAT_FACTORS, "hat_matrix()")
    return factors["whitened"] @ factors["weighted_whitened"].T


def positions_and_rows(index: FitIndex) -> tuple[Integers, Integers]:
    """Shaped like y: each entry's flat position among the selected fits, and its row."""
    rows = index.rows()
    (fits, fits_view), (numbers, numbers_view) = index.like_y(rows), index.like_y(rows)
    per_group = math.prod(rows.batch)
    group = 0 if rows.groups is None else rows.groups.group_of_row(rows.n)
    fits_view[...] = np.arange(per_group).reshape(*rows.batch, 1) + group * per_group
    numbers_view[...] = np.arange(rows.n)
    return fits.astype(np.int64), numbers.astype(np.int64)
