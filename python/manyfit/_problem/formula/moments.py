"""Learns ``center()``, ``scale()`` and ``poly()`` from all the chunks, after the first has fixed their columns.

Each of them orthogonalises powers of its argument against a constant. So the triangle of ``[1, columns]`` over all the
rows says what it would have learnt from those.
"""

import ast
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manyfit._base.types import Floats
from manyfit._problem.formula.factors import Factor

_DDOF = {"scale": 1, "standardize": 0}
_KINDS = ("center", "poly", *_DDOF)


class Change(NamedTuple):
    factor: Factor  # as if it had learnt from all the rows
    matrix: Floats  # (1 + d, d): its columns from a constant and the old ones
    units: Floats  # (d,): the typical size of each old column


def kind_of(factor: Factor) -> str | None:
    """Which of them it is, if it is one call with the default options, and nothing within it learns."""
    code = factor.expression
    if code is None or code.oldest_version < 2 or len(code.states) != 1 or code.tape.entries:
        return None
    call = ast.parse(code.code, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.func.id not in _KINDS:
        return None
    name, (state,) = call.func.id, code.states.values()
    if name in (*code.captured, *code.borrowed, *code.aliases):
        return None
    if name == "poly":
        return name if "alpha" in state else None
    is_one_column = all(np.ndim(own) == 0 for own in state.values())
    return name if len(call.args) == 1 and not call.keywords and is_one_column else None


def is_call_of_scale(factor: Factor) -> bool:
    """A cheap test, for one that has yet to be evaluated."""
    return factor.expression is not None and factor.expression.code.startswith(("center(", "scale(", "standardize("))


def has_no_scale(factor: Factor) -> bool:
    """Whether some scale() in it learnt from rows that were too few, or constant."""
    states = () if factor.expression is None else factor.expression.states.values()
    scales = [(own["center"], own["scale"]) for own in states if own.keys() == {"center", "scale"}]
    return not all(np.isfinite(center).all() and np.isfinite(scale).all() and np.all(scale) for center, scale in scales)


def make_usable(factor: Factor) -> bool:
    """Whether its rows had no centre or scale. It is then given some: any will do, as the moments put them right."""
    if kind_of(factor) is None or factor.expression is None or not has_no_scale(factor):
        return False
    (state,) = factor.expression.states.values()
    state.update(center=np.nan_to_num(state["center"]), scale=np.float64(1))
    return True


def triangle(columns: Floats) -> Floats:
    """Of [1, columns], over the rows that are finite."""
    rows = np.column_stack([np.ones(len(columns)), columns])
    return _triangle_of(rows[np.isfinite(rows).all(axis=1)])


def joined(first: Floats, second: Floats, *, remove: bool) -> Floats:
    if not remove:
        return _triangle_of(np.concatenate([first, second]))
    gram = first.T @ first - second.T @ second
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    return _triangle_of(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes)


def _triangle_of(rows: Floats) -> Floats:
    size = rows.shape[1]
    upper = np.asarray(np.linalg.qr(np.concatenate([rows, np.zeros((size, size))]), "r"))
    return np.asarray(upper * np.where(upper.diagonal() < 0, -1, 1)[:, None])


def change_of(factor: Factor, upper: Floats) -> Change | None:
    """None if the rows do not vary enough to learn from."""
    kind, code = kind_of(factor), factor.expression
    count = round(upper[0, 0] ** 2)
    if kind is None or code is None or count < 2 or not (np.isfinite(upper).all() and upper.diagonal().all()):
        return None
    ((text, state),) = code.states.items()
    if kind == "poly":
        matrix, state = np.linalg.inv(upper)[:, 1:], state | _recurrence(state["alpha"], state["norms2"], upper)
    else:
        mean = upper[0, 1] / upper[0, 0]
        spread = 1.0 if kind == "center" else upper[1, 1] / np.sqrt(count - _DDOF[kind])
        matrix = np.array([[-mean / spread], [1 / spread]])
        state = {"center": state["center"] + state["scale"] * mean, "scale": state["scale"] * spread}
    units = np.linalg.norm(upper[:, 1:], axis=0) / upper[0, 0]
    return Change(Factor(factor.text, replace(code, states={text: state})), matrix.astype(float), units)


def _recurrence(alpha: dict[int, float], norms2: dict[int, float], upper: Floats) -> dict[str, dict[int, float]]:
    """The three-term recurrence of the new orthogonal polynomials, from that of the old (Golub and Welsch, 1969)."""
    degree = len(upper) - 1
    old_norms = np.sqrt([1.0, *(norms2[k] for k in range(1, degree + 1))])  # the first column is a plain 1
    steps = upper.diagonal(1) / upper.diagonal()[:-1] * old_norms[1:] / old_norms[:-1]
    new_alpha = np.array([alpha[k] for k in range(degree)]) + np.diff(steps, prepend=0)
    return {"alpha": dict(enumerate(new_alpha)), "norms2": dict(enumerate((upper.diagonal() * old_norms) ** 2))}
