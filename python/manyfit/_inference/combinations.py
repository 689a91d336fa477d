"""Linear combinations of the coefficients, from matrices or from text."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Floats
from manyfit._inference.equations import read_equations
from manyfit._problem.arrays import float_array
from manyfit._solve.restrictions import Restrictions


class Combinations(NamedTuple):
    matrix: Floats  # (q, k)
    value: Floats  # (q,)
    labels: tuple[str, ...] | None
    is_single: bool  # whether given as one, so that results have no axis for it

    @property
    def restrictions(self) -> Restrictions:
        return Restrictions(self.matrix, self.value)


def read_combinations(
    given: Any, value: Any, names: tuple[str, ...], argument: str, terms: Mapping[str, Sequence[int]] | None = None
) -> Combinations:
    """In text, each of `terms` stands for a row for each of its coefficients."""
    labels, constants = None, np.zeros(1)
    if isinstance(given, str) or _is_text_list(given):
        texts = [given] if isinstance(given, str) else given
        parsed = [row for text in texts for row in read_equations(text, names, argument, terms or {})]
        labels = tuple(label for label, _ in parsed)
        table = np.array([row for _, row in parsed]).reshape(len(parsed), len(names) + 1)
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


def read_which(which: Any, names: tuple[str, ...]) -> tuple[Floats, tuple[str, ...] | None]:
    """The combinations of a confidence region, which may also be given by their indices, and their labels."""
    k = len(names)
    if isinstance(which, str) or _is_text_list(which) or np.ndim(which) == 2:
        given = read_combinations(which, 0, names, "which")
        return given.matrix, given.labels
    places = np.arange(k) if which is None else np.atleast_1d(which)
    if places.dtype.kind not in "iu" or places.ndim != 1 or ((places < -k) | (places >= k)).any():
        raise ValueError(
            f"which must be indices under {k}, names, or a matrix of shape (q, {k}); got {describe(which)}"
        )
    return np.eye(k)[places], tuple(names[j] for j in places)


def _is_text_list(given: Any) -> bool:
    return isinstance(given, list | tuple) and len(given) > 0 and all(isinstance(item, str) for item in given)
