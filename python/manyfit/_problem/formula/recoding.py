"""The columns of one design as linear combinations of another's, found by coding a few made-up rows with both.

A column is a product with one entry from each of its factors. So it is enough to try, for each term, every combination
of its factors' levels and unit vectors, with all other factors held at their first level or at zero.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats
from manyfit._problem.arrays import DEFAULT_TOLERANCE
from manyfit._problem.formula.design import FormulaDesign
from manyfit._problem.formula.factor_table import ParsedFactor
from manyfit._problem.formula.factors import Categories, Numbers
from manyfit._problem.formula.levels import FactorOptions, Observed
from manyfit._problem.formula.moments import Change

# Of a column's largest weight, with all columns scaled to a largest entry of 1.
_ROUNDING = 1e-12  # a weight this near to a whole number is that number
_MISFIT = 1e-9  # a column that is missed by more is no combination of the others


class Recoding(NamedTuple):
    matrix: Floats  # (1 + old columns, new columns); its first row is for a constant
    growth: Floats  # (new columns,): how much the combination magnifies rounding


def recoding(old: FormulaDesign, new: FormulaDesign, changes: Mapping[ParsedFactor, Change]) -> Recoding | None:
    """On rows with `old`'s levels; None if there is none. `changes` give new values of some numeric factors."""
    if any(not len(levels.labels) for levels in old.coded.values()):  # so it has had no complete row
        columns = len(new.names or ())
        return Recoding(np.zeros((1 + len(old.names or ()), columns)), np.ones(columns))
    values = _made_up_rows(old, {key: change.units for key, change in changes.items()})
    changed = {
        key: value._replace(values=(change.matrix[0] + value.values @ change.matrix[1:]))
        for key, change in changes.items()
        if isinstance(value := values[key], Numbers)
    }
    before, after = _columns(old, values), _columns(new, values | changed)[:, 1:]
    sizes_before, sizes_after = (np.abs(own).max(axis=0, initial=0) for own in (before, after))
    before = before / np.where(sizes_before > 0, sizes_before, 1)
    after = after / np.where(sizes_after > 0, sizes_after, 1)
    # With a column for each level the constant is among them, and a combination should not lean on both.
    first = 0 if old.intercept or changes else 1
    weights = np.zeros((before.shape[1], after.shape[1]))
    for _ in range(2):  # the second pass takes out the rounding of the first
        weights[first:] += np.linalg.lstsq(before[:, first:], after - before @ weights)[0]
    largest = np.maximum(np.abs(weights).max(axis=0, initial=0), 1)
    if (np.abs(after - before @ weights) > _MISFIT * largest).any():
        return None
    weights = np.where(np.abs(weights - weights.round()) <= _ROUNDING * largest, weights.round(), weights)
    matrix = weights * sizes_after / np.where(sizes_before > 0, sizes_before, 1)[:, None]
    return Recoding(matrix, np.maximum(np.abs(weights).sum(axis=0), 1))


def assemble_without_rows(design: FormulaDesign) -> FormulaDesign:
    """With the names and terms that its levels now give."""
    design = replace(design, names=None)
    _columns(design, _made_up_rows(design, {}))
    return design


def _made_up_rows(
    design: FormulaDesign, units: Mapping[ParsedFactor, Floats]
) -> dict[ParsedFactor, Numbers | Categories]:
    points = {key: _points(design, key, units.get(key, 1.0)) for key in design.parsed.predictors}
    grids = [[len(points[key]) for key in term.factors] for term in design.parsed.terms]
    count = 1 + sum(map(math.prod, grids))
    require_doubles(count * (len(points) + 8 * len(design.names or ())), "coding the earlier chunks again")
    places = {key: np.zeros(count, np.int32) for key in points}
    start = 1
    for term, grid in zip(design.parsed.terms, grids, strict=True):
        end = start + math.prod(grid)
        for key, own in zip(term.factors, np.indices(grid), strict=True):
            places[key][start:end] = own.ravel()
        start = end
    values: dict[ParsedFactor, Numbers | Categories] = {}
    for key, own in places.items():
        if key in design.coded:
            values[key] = Categories(Observed(own, design.coded[key].labels), FactorOptions(), False)
        else:
            names, redundant = design.shapes[key.text]
            values[key] = Numbers(names, points[key][own], None, DEFAULT_TOLERANCE, redundant)
    return values


def _points(design: FormulaDesign, key: ParsedFactor, units: "Floats | float") -> Array:
    """The values that a factor is tried at. Columns that span the constant always sum to 1, so are never all zero."""
    if key in design.coded:
        return np.arange(len(design.coded[key].labels))
    names, redundant = design.shapes[key.text]
    return np.asarray(np.eye(len(names) + 1)[redundant is not None :, 1:] * units)


def _columns(design: FormulaDesign, values: dict[ParsedFactor, Numbers | Categories]) -> Floats:
    """A constant, and then the design's."""
    count = len(next(iter(values.values())).missing())
    return np.column_stack([np.ones(count), *design.assemble(values, count, None, None).blocks])
