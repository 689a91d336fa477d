"""What must be known of a formula across partitions before each can be encoded alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._problem.formula.code.as_factor import NUMBERED
from manyfit._problem.formula.factors import no_groups
from manyfit._problem.formula.levels import present_labels
from manyfit._problem.formula.notices import Notices
from manyfit._problem.formula.reading import FormulaReading
from manyfit._problem.frames import Frame
from manyfit._problem.labels.joining import union
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.matching import places_among
from manyfit._problem.missing_rows import MissingRows


class Needs(NamedTuple):
    columns: set[str]
    scope: dict[str, Any]  # the caller's names that its code uses
    is_plain: bool  # whether every factor is just a column of numbers, so that no survey is needed
    notices: Notices


class Seen(NamedTuple):
    labels: Labels  # in any row
    present: Labels  # in a complete row


class Survey(NamedTuple):
    seen: dict[str, Seen]
    notices: Notices
    numbered: dict[str, list[list[Any]]]  # by factor, the categories whose places its as.numeric() gives


def needs_of(formula: str, schema: Any, sides: list[str]) -> Needs:
    """`schema` is a pandas frame without rows."""
    data = Frame(schema, "data")
    reading = FormulaReading(formula, data, sides, 1)
    if not reading.parsed.responses:
        raise ValueError("manyfit.dask takes no responses apart from a formula; name them on its left side")
    data.want(sides)
    code = [factor.expression for factor in reading.factors.values() if factor.expression is not None]
    is_plain = not code and all(data[name].kind in ("number", "boolean") for name in reading.variables)
    scope = {name: value for expression in code for name, value in expression.captured.items()}
    return Needs({*sides, *reading.variables}, scope, is_plain, Notices(reading.cautions))


def survey(formula: str, partition: Any, sides: list[str], scope: Mapping[str, Any], weights: Any) -> Survey:
    """The levels of each factor in a pandas frame. Code that looks beyond its own row is an error."""
    if not len(partition):
        return Survey({}, Notices(), {})
    data, missing = Frame(partition, "data"), MissingRows()
    reading = FormulaReading(formula, data, sides, 1, scope=scope)
    response = reading.evaluate(no_groups, missing)
    assert response is not None
    reading.require_row_by_row(unlearnt=True)
    reading.check_texts()
    if weights is not None:
        weights = data[weights].floats() if isinstance(weights, str) else np.asarray(pd.DataFrame(weights), float).T
    missing.add_responses(np.asarray(response.values).T, response.mask, weights)
    seen = {
        key.text: Seen(value.observed.labels, present_labels(value.observed, missing.complete()))
        for key, value in reading.categorical.items()
    }
    states = {key.text: own.expression.states for key, own in reading.factors.items() if own.expression is not None}
    numbered = {
        text: [own[NUMBERED].tolist() for own in found.values() if NUMBERED in own] for text, found in states.items()
    }
    return Survey(seen, reading.values.notices, numbered)


def agreed_levels(surveys: list[Survey]) -> dict[str, tuple[Labels, Labels]]:
    """For each factor, the labels of any row and those of the complete rows."""
    filled = [found.numbered for found in surveys if found.numbered]
    if differing := [text for own in filled for text in own if own[text] != filled[0][text]]:
        raise ValueError(
            f"{differing[0]} numbers categories that differ from one partition to the next; make them known first, as "
            "data.categorize() does"
        )
    levels = {}
    for name in dict.fromkeys(name for found in surveys for name in found.seen):
        seen = [found.seen[name] for found in surveys if name in found.seen]
        labels = union([own.labels for own in seen], name)
        places = [places_among(labels, own.present, name, 1) for own in seen]
        levels[name] = labels, labels.take(np.unique(np.concatenate(places)))
    return levels
