"""Linear combinations of the coefficients, from matrices or from text."""

import ast
import re
from typing import Any, NamedTuple

import numpy as np

from manyfit._input.arrays import float_array
from manyfit._solution import Restrictions
from manyfit._types import Booleans, Floats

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
        parsed = [
            row for text in ([given] if isinstance(given, str) else given) for row in _parse(text, names, argument)
        ]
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


def _parse(text: str, names: tuple[str, ...], argument: str) -> list[tuple[str, Floats]]:
    """Each comma-separated part, with its multiples of the k coefficients and then of 1."""
    import difflib

    by_length = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    places = {name: j for j, name in enumerate(names)}
    # Names may hold any characters, so they are replaced before Python reads the arithmetic.
    pattern = rf"`({by_length})`|(?<![\w.])({by_length})(?![\w.\[])"
    code = re.sub(pattern, lambda match: f"__{places[match[1] or match[2]]}__", text)

    def restore(part: str) -> str:
        return re.sub(r"__(\d+)__", lambda match: names[int(match[1])], part).strip()

    rows = []
    for part in code.split(","):
        try:
            left, *right = (
                _linear(ast.parse(side.strip(), mode="eval").body, len(names)) for side in re.split("==?", part)
            )
            if len(right) > 1:
                raise SyntaxError
        except (SyntaxError, ArithmeticError, RecursionError):
            words = [word for word in re.split(r"[-+*/=\s`]+", restore(part)) if word and word not in places]
            near = [match for word in words for match in difflib.get_close_matches(word, names, 2)]
            shown = near or names[:12]
            raise ValueError(
                f"could not read {restore(part)!r} in {argument} as a linear combination, such as 'a - 2 * b = 1', of "
                f"fit.names: {', '.join(map(repr, shown))}{', ...' if len(shown) < len(names) else ''}"
            ) from None
        rows.append((restore(part), left - sum(right)))
    return rows


def _linear(node: ast.AST, k: int) -> Floats:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return np.eye(1, k + 1, k).ravel() * number
        case ast.Name(id=name) if (place := re.fullmatch(r"__(\d+)__", name)) and int(place[1]) < k:
            return np.eye(1, k + 1, int(place[1])).ravel()
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return (-1 if isinstance(sign, ast.USub) else 1) * _linear(node.operand, k)
        case ast.BinOp(op=operator):
            left, right = _linear(node.left, k), _linear(node.right, k)
            if isinstance(operator, ast.Add | ast.Sub):
                return left + right if isinstance(operator, ast.Add) else left - right
            if isinstance(operator, ast.Mult) and not (left[:k].any() and right[:k].any()):
                return np.asarray(left * right[k] if left[:k].any() else right * left[k])
            if isinstance(operator, ast.Div) and not right[:k].any():
                return left * (1 / float(right[k]))
    raise SyntaxError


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
