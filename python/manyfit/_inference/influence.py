"""Leave-one-out diagnostics, by the core's second pass."""

from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Floats, Integers, PerFit, frozen, read_only
from manyfit._inference.errors.sandwich import unit_errors
from manyfit._inference.tails import t_tail
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._output.frames import row_table
from manyfit._problem.fit_index import Selection
from manyfit._results.record import Record
from manyfit._solve.rows import rows_for
from manyfit._solve.solution import Solution

# In the order of the core's Influence::Measure.
_NUMBERS = ("leverage", "loo_resid", "loo_sigma", "standardized", "studentized", "cooks", "dffits", "covratio")
_CHANGES = ("loo_coef", "dfbeta", "dfbetas")
MEASURES = (*_NUMBERS, *_CHANGES, "whitened", "weighted_whitened")
_AT_ONCE = ("leverage", "studentized", "cooks")


class Influence(Record):
    """The most used fields are computed at once. Each of the others reads the rows again on first use."""

    leverage: Floats
    loo_resid: Floats
    loo_sigma: Floats
    standardized: Floats
    studentized: Floats
    outlier_p: Floats
    cooks: Floats
    dffits: Floats
    covratio: Floats
    loo_coef: Floats
    dfbeta: Floats
    dfbetas: Floats
    press: PerFit
    _selection: Selection
    _solution: Solution

    def __init__(self, selection: Selection, solution: Solution) -> None:
        measures, press = _measure(selection, solution, _AT_ONCE, "influence()")
        super().__init__(_selection=selection, _solution=solution, press=frozen(press), **measures)

    def __getattr__(self, name: str) -> Floats:
        if name not in self._fields:
            raise AttributeError(f"Influence has no field {name!r}")
        if name == "outlier_p":
            df = self._solution.df.reshape(-1)[self._places[0]] - 1
            self.__dict__[name] = read_only(t_tail(self.studentized, df, self._solution.threads))
        else:
            names = (name,) if name in _CHANGES else tuple(other for other in _NUMBERS if other not in _AT_ONCE)
            self.__dict__.update(_measure(self._selection, self._solution, names, name)[0])
        value: Floats = self.__dict__[name]
        return value

    def __getstate__(self) -> dict[str, Any]:
        """A copy will have no rows to compute its other fields from."""
        return {name: getattr(self, name) for name in (*self._fields, "_places", "_selection", "_solution")}

    def __repr__(self) -> str:
        return f"Influence(of {self.leverage.shape} rows: {', '.join(self._fields)})"

    @cached_property
    def _places(self) -> tuple[Integers, Integers]:
        return _fits_and_rows(self._selection, self._selection.rows())

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with what identifies each fit, the ``row``, and then the fields that are shaped like ``y``."""
        columns = {name: getattr(self, name) for name in self._fields if name not in (*_CHANGES, "press")}
        fits, rows = self._places
        return row_table(self._selection, self._selection.fits.ravel()[fits.ravel()], rows, columns, backend)


def hat_matrix(selection: Selection, solution: Solution) -> Floats:
    require_doubles(rows_for(selection, "hat_matrix()").n ** 2, "the hat matrix")
    left, right = _measure(selection, solution, MEASURES[-2:], "hat_matrix()")[0].values()
    return left @ right.T


def _measure(
    selection: Selection, solution: Solution, names: tuple[str, ...], what: str
) -> tuple[dict[str, Floats], Floats]:
    if selection.problem.error_cov is not None:
        raise ValueError(f"{what} needs independent rows, so it does not apply to a fit by gls")
    if selection.problem.windows is not None:
        raise ValueError(f"{what} does not apply to windows, which overlap; fit the rows of one window with ols")
    trailing = () if names[0] in _NUMBERS else (solution.k,)
    rows = rows_for(selection, what, len(names) * (solution.k if trailing else 1))
    arrays = {name: selection.like_y(rows, trailing) for name in names}
    coef, unit_se = (solution.estimates.coef, unit_errors(solution)) if names[0] in _CHANGES else (None, None)
    outputs = [arrays[name][1] if name in arrays else None for name in MEASURES]
    model = solution.fitted_model(with_root=True)
    press = core.influence(rows, model, solution.estimates.rank, solution.df, coef, unit_se, outputs, solution.threads)
    return {name: read_only(array) for name, (array, _) in arrays.items()}, np.where(solution.solved, press, np.nan)


def _fits_and_rows(selection: Selection, rows: Rows) -> tuple[Integers, Integers]:
    """Shaped like y: each entry's flat position among the selected fits, and its row."""
    (fits, fits_view), (numbers, numbers_view) = selection.like_y(rows), selection.like_y(rows)
    per_group = int(np.prod(rows.batch))
    group = 0 if rows.groups is None else rows.groups.group_of_row(rows.n)
    fits_view[...] = np.arange(per_group).reshape(*rows.batch, 1) + group * per_group
    numbers_view[...] = np.arange(rows.n)
    return fits.astype(np.int64), numbers.astype(np.int64)
