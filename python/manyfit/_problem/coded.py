"""Columns of labels for tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.types import Array
from manyfit._problem.labels.labels import Labels


class Coded(NamedTuple):
    """A column of a few labels, repeated: the libraries take them much faster than they convert text."""

    labels: Labels
    places: Array


def named(names: Sequence[str] | None, places: Array) -> "Coded | Array":
    """The names at those places, or without names the places themselves."""
    return places if names is None else Coded(Labels(np.array(names, object)), places)


def join_columns(keys: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """A key that has the name of one of our columns gives way."""
    joined = {}
    for name, column in keys.items():
        label = name
        while label in fixed or (label != name and label in keys):
            label += "_key"
        joined[label] = column
    return joined | dict(fixed)
