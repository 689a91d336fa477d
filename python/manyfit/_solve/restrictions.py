"""Linear restrictions on the coefficients, and what a fit already holds fixed."""

from typing import NamedTuple

import numpy as np

from manyfit._base.types import Array, Booleans, Floats, Integers, Shape, take_fits

_ROUNDING = 1e-10  # an entry this small, beside the terms that made it, is zero


class Restrictions(NamedTuple):
    """``matrix @ coef = value``."""

    matrix: Floats  # (q, k)
    value: Floats  # (q,)


class Independent(NamedTuple):
    """The restrictions that neither earlier ones nor the constraints imply."""

    restrictions: Restrictions
    needed: "Booleans | None"  # S + (q,), or None for all: false where a fit's own selection implies the row after all
    contradicted: Booleans  # () or S: where a fit's own selection rules them out

    def needed_count(self, shape: Shape) -> Integers:
        """S: how many are needed."""
        if self.needed is None:
            return np.full(shape, len(self.restrictions.matrix))
        return np.asarray(np.count_nonzero(self.needed, axis=-1))


class Fixed(NamedTuple):
    """What was not estimated. Constraints are the same for all fits; a selection differs from fit to fit."""

    constraints: Restrictions | None = None
    unchosen: "Booleans | None" = None  # S + (k,): the coefficients that a selection holds at 0

    def take(self, shape: Shape, fits: Array) -> "Fixed":
        return self if self.unchosen is None else self._replace(unchosen=take_fits(self.unchosen, shape, fits))

    def with_constraints(self, more: Restrictions) -> "Fixed":
        if self.constraints is not None:
            more = Restrictions._make(map(np.concatenate, zip(self.constraints, more, strict=True)))
        return self._replace(constraints=more)

    def needed(self) -> "Booleans | None":
        """S + (q,): the constraints that a fit's own selection does not imply; None without both."""
        if self.unchosen is None or self.constraints is None:
            return None
        return _Echelon(Fixed(unchosen=self.unchosen)).add_all(self.constraints)[0]

    def homogeneous(self) -> "Fixed":
        """The same directions, each held at 0."""
        if self.constraints is None:
            return self
        return self._replace(constraints=self.constraints._replace(value=np.zeros_like(self.constraints.value)))

    def require_unconstrained(self, what: str) -> None:
        if self.constraints is not None:
            raise ValueError(f"{what} does not apply to a constrained fit")

    def values(self, combinations: Floats) -> Floats:
        """(q,) or S + (q,): the value at which each row of a (q, k) matrix is fixed, or NaN."""
        rests = _Echelon(self).reduce(np.column_stack([combinations, np.zeros(len(combinations))]))
        return np.where(rests[..., :-1].any(axis=-1), np.nan, 0.0 - rests[..., -1])

    def holds(self, combinations: Floats) -> Booleans:
        """(q,) or S + (q,). A combination of zeros is left to come out as 0 / 0."""
        return ~np.isnan(self.values(combinations)) & combinations.any(axis=-1)

    def coefficients(self, k: int) -> "Booleans | None":
        """(k,) or S + (k,): those that are fixed; None if none can be."""
        return self.unchosen if self.constraints is None else self.holds(np.eye(k))

    def without(self, values: Floats) -> Floats:
        """S + (k,), with NaN for the coefficients that are fixed."""
        fixed = self.coefficients(values.shape[-1])
        return values if fixed is None else np.where(fixed, np.nan, values)

    def chosen_part(self, directions: Floats) -> Floats:
        """S + (k, k), a row for each coefficient, with zeros for the unchosen ones."""
        return directions if self.unchosen is None else np.where(self.unchosen[..., None], 0, directions)

    def independent(self, given: Restrictions, argument: str) -> Independent:
        """Rows that contradict each other or the constraints are an error."""
        needed, contradicted = _Echelon(Fixed(self.constraints)).add_all(given)
        if contradicted:
            raise ValueError(f"the rows of {argument} and value are inconsistent: no coefficients satisfy them all")
        kept = Restrictions(given.matrix[needed], given.value[needed])
        if self.unchosen is None:
            return Independent(kept, None, contradicted)
        return Independent(kept, *_Echelon(self).add_all(kept))


NOTHING_FIXED = Fixed()


class _Echelon:
    """Gaussian elimination on rows [K value], for all fits at once where they differ.

    Zeros are judged entry by entry, so units do not matter.
    """

    def __init__(self, fixed: Fixed) -> None:
        self._unchosen = fixed.unchosen
        self._rows: list[tuple[Array, Floats]] = []  # a pivot, (..., 1, 1), and its row, (..., 1, k + 1)
        if fixed.constraints is not None:
            self.add_all(fixed.constraints)

    def reduce(self, rows: Floats) -> Floats:
        """What is left of (q, k + 1) rows: (..., q, k + 1)."""
        if self._unchosen is not None:
            held = np.insert(self._unchosen, self._unchosen.shape[-1], False, axis=-1)
            rows = np.where(held[..., None, :], 0, rows)
        magnitude = np.abs(rows)
        for pivot, earlier in self._rows:
            step = np.take_along_axis(rows, pivot, axis=-1) * earlier
            magnitude = magnitude + np.abs(step)
            rows = np.where(np.abs(rows - step) > _ROUNDING * magnitude, rows - step, 0)
        return rows

    def add_all(self, given: Restrictions) -> tuple[Booleans, Booleans]:
        """Which rows were new, (..., q), and whether any was contradicted, (...)."""
        batch = () if self._unchosen is None else self._unchosen.shape[:-1]
        new, contradicted = np.zeros((*batch, len(given.matrix)), bool), np.zeros(batch, bool)
        for at, row in enumerate(np.column_stack(given)):
            rest = self.reduce(row[None])
            new[..., at] = is_new = np.asarray(rest[..., 0, :-1].any(axis=-1))
            contradicted |= ~is_new & (rest[..., 0, -1] != 0)
            if is_new.any():
                pivot = np.argmax(np.abs(rest[..., :-1]), axis=-1, keepdims=True)
                entry = np.where(is_new[..., None, None], np.take_along_axis(rest, pivot, axis=-1), np.inf)
                self._rows.append((pivot, rest / entry))
        return new, contradicted
