"""Linear combinations of the coefficients, from matrices or from text."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Booleans, Floats
from manyfit._inference.equations import read_equations
from manyfit._problem.arrays import float_array
from manyfit._solve.solution import Restrictions

_ROUNDING = 1e-10  # an entry this small, beside the terms that made it, is zero


class Combinations(NamedTuple):
    matrix: Floats  # (q, k)
    value: Floats  # (q,)
    labels: tuple[str, ...] | None
    is_single: bool  # whether given as one, so that results have no axis for it

    @property
    def restrictions(self) -> Restrictions:
        return Restrictions(self.matrix, self.value)


def read_combinations(given: Any, value: Any, names: tuple[str, ...], argument: str) -> Combinations:
    labels, constants = None, np.zeros(1)
    if isinstance(given, str) or is_text_list(given):
        texts = [given] if isinstance(given, str) else given
        parsed = [row for text in texts for row in read_equations(text, names, argument)]
        labels, table = tuple(label for label, _ in parsed), np.array([row for _, row in parsed])
        matrix, constants, single = table[:, :-1], table[:, -1], isinstance(given, str) and len(parsed) == 1
    else:
        array = float_array(given, argument)
        if array.ndim not in (1, 2) or array.shape[-1] != len(names):
            raise ValueError(
                f"{argument} must have shape ({len(names)},) or (q, {len(names)}), a column for each of fit.names, "
                f"or be text; got shape {array.shape}"
            )
        matrix, single = np.atleast_2d(array).copy(), array.ndim == 1
    values = float_array(value, "value")
    if values.shape not in ((), (len(matrix),)):
        raise ValueError(
            f"value must be a number, or one for each of the {len(matrix)} rows of {argument}; got {values.shape}"
        )
    if not (np.isfinite(matrix).all() and np.isfinite(values - constants).all()):
        raise ValueError(f"{argument} and value must be finite")
    return Combinations(matrix, np.broadcast_to(values - constants, len(matrix)), labels, single)


def is_text_list(given: Any) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0 and all(isinstance(item, str) for item in given)


def independent(given: Restrictions, argument: str, known: Restrictions | None = None) -> Restrictions:
    """The rows that neither earlier ones nor those `known` imply. Rows that contradict them are an error."""
    echelon = _Echelon(known, given.matrix.shape[1])
    kept = [echelon.add(row, argument) for row in np.column_stack(given)]
    return Restrictions(given.matrix[kept], given.value[kept])


def implied_by(constraints: Restrictions, combinations: Floats) -> Booleans:
    """(q,): the combinations whose value the constraints fix."""
    return ~np.isnan(implied_values(constraints, combinations))


def implied_values(constraints: Restrictions, combinations: Floats) -> Floats:
    """(q,): those values, NaN for the other combinations."""
    echelon = _Echelon(constraints, combinations.shape[1])
    rests = [echelon.reduce(np.append(row, 0)) for row in combinations]
    return np.array([np.nan if rest[:-1].any() else 0.0 - rest[-1] for rest in rests])


class _Echelon:
    """Gaussian elimination on rows [K value]. Zeros are judged entry by entry, so units do not matter."""

    def __init__(self, known: Restrictions | None, k: int) -> None:
        self._rows: list[tuple[int, Floats]] = []
        for row in np.empty((0, k + 1)) if known is None else np.column_stack(known):
            self.add(row, "K")

    def reduce(self, row: Floats) -> Floats:
        terms = np.abs(row)
        for pivot, earlier in self._rows:
            step = row[pivot] * earlier
            terms = terms + np.abs(step)
            row = np.where(np.abs(row - step) > _ROUNDING * terms, row - step, 0)
        return row

    def add(self, row: Floats, argument: str) -> bool:
        rest = self.reduce(row)
        if rest[:-1].any():
            pivot = int(np.argmax(np.abs(rest[:-1])))
            self._rows.append((pivot, rest / rest[pivot]))
        elif rest[-1] != 0:
            raise ValueError(f"the rows of {argument} and value are inconsistent: no coefficients satisfy them all")
        return bool(rest[:-1].any())
