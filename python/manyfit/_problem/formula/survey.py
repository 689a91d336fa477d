"""What must be known of a formula across partitions before each can be encoded alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.types import Array
from manyfit._problem.formula.factors import Categories, Factor, Numbers
from manyfit._problem.formula.parsing import ParsedFactor, parse
from manyfit._problem.formula.reading import read_formula
from manyfit._problem.frames import Frame

_SAMPLE = 400


class Seen(NamedTuple):
    labels: Array
    categories: "Array | None"


def survey(formula: str, partition: Any, sides: list[str], scope: Mapping[str, Any]) -> dict[str, Seen]:
    """The levels of each factor in a pandas frame. Code that looks beyond its own row is an error."""
    if not len(partition):
        return {}
    parsed = parse(formula, [str(name) for name in partition.columns if name not in sides])
    sample = partition.iloc[:: 1 + len(partition) // _SAMPLE]
    for factor in {*parsed.responses, *(factor for term in parsed.terms for factor in term.factors)}:
        if factor.is_code and not _is_row_by_row(factor, sample, scope):
            raise ValueError(
                f"{factor.text} depends on the other rows, so it would differ from one partition to the next; compute "
                "it as a column first"
            )
    design, seen = read_formula(formula, Frame(partition, "data"), sides, 1, scope=scope, build=False)[0], {}
    for factor, levels in design.coded.items():
        value = _evaluate(factor, sample, scope)
        seen[factor.text] = Seen(levels.labels, value.observed.categories if isinstance(value, Categories) else None)
    return seen


def agreed_levels(surveys: list[dict[str, Seen]]) -> dict[str, Array]:
    """The union: in the order of the categories if every partition has the same, and otherwise sorted."""
    levels = {}
    for name in dict.fromkeys(name for found in surveys for name in found):
        seen = [found[name] for found in surveys if name in found]
        union = np.unique(np.concatenate([part.labels for part in seen if len(part.labels)] or [np.empty(0)]))
        declared = seen[0].categories
        if declared is not None and all(np.array_equal(declared, np.asarray(part.categories)) for part in seen):
            union = union[np.argsort(pd.Index(declared).get_indexer(union))]
        levels[name] = union
    return levels


def _evaluate(parsed: ParsedFactor, rows: Any, scope: Mapping[str, Any]) -> Numbers | Categories:
    data = Frame(rows, "data")
    return Factor.read(parsed, data, scope).evaluate(data, 1)


def _is_row_by_row(parsed: ParsedFactor, sample: Any, scope: Mapping[str, Any]) -> bool:
    def values(rows: Any) -> Array:
        value = _evaluate(parsed, rows, scope)
        if isinstance(value, Categories):
            return np.array([*value.observed.labels.tolist(), None], object)[value.observed.codes]
        return np.asarray(value.values, float)

    whole, half = values(sample), len(sample) // 2
    try:
        pieces = np.concatenate([values(rows) for rows in (sample.iloc[:half], sample.iloc[half:][::-1]) if len(rows)])
    except ValueError:
        return False
    expected = np.concatenate([whole[:half], whole[half:][::-1]])
    if pieces.shape != expected.shape:
        return False
    return bool(
        (pieces == expected).all() if whole.dtype == object else np.allclose(pieces, expected, 1e-13, 0, equal_nan=True)
    )
