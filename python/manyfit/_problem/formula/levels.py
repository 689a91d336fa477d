"""Categorical factors: their levels, and the columns that code them."""

import inspect
import re
from typing import Any, NamedTuple

import numpy as np
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array
from manyfit._problem.grouping import known_codes, match_labels
from manyfit._problem.keys import Key

# Digits with any separators, and perhaps a sign, an exponent, a currency or a percent sign.
_NUMBER = re.compile(r"[-+\u2212(<>$\u20ac\xa3\xa5\s]*[.,]?\d[\d.,'_\s]*([eE][-+]?\d+)?[%$\u20ac\xa3\xa5)\s]*")
_SAMPLE = 2000


class Observed:
    """The labels of some rows, as codes into their sorted distinct values; -1 where missing."""

    def __init__(self, key: Key, threads: int) -> None:
        self.codes, self.labels = known_codes(key, threads)
        self._key = key

    @property
    def categories(self) -> "Array | None":
        """Those of a categorical column, in their own order, whether or not any row has them."""
        return self._key.labels_at(np.empty(0, np.int64)).categories

    def refuse_numbers(self, name: str) -> None:
        """For text that has become a factor without C(). Judged on evenly spread rows, and on distinct values."""
        rows = self.codes[:: 1 + len(self.codes) // _SAMPLE]
        for sample in (self.labels[rows[rows >= 0]], self.labels[:: 1 + len(self.labels) // _SAMPLE]):
            texts = [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in sample]
            numbers = [text for text in texts if len(text) < 40 and _NUMBER.fullmatch(text)]
            if 2 * len(numbers) > len(texts):
                odd = next((text for text in texts if not re.fullmatch(r"[-+]?[\d.]+", text)), numbers[0])
                shown = " and ".join(map(repr, dict.fromkeys([numbers[0], odd])))
                raise ValueError(
                    f"column {name!r} is text, but its values are mostly numbers, such as {shown}; convert it to "
                    f"numbers, or write C({name if name.isidentifier() else f'`{name}`'}) to make it a factor"
                )


Coding = tuple[list[str], "Array"]  # the names of the columns, and their values at each level


class Levels(NamedTuple):
    name: str
    labels: Array
    full: Coding
    reduced: Coding  # beside a constant

    @classmethod
    def coded(cls, name: str, labels: Array, contrasts: Any) -> "Levels":
        # Even the triangle of one fit grows with the square of the levels.
        require_doubles(8 * len(labels) ** 2, f"a design with the {len(labels):,} levels of {name}")
        if inspect.isclass(contrasts) and issubclass(contrasts, Contrasts):
            contrasts = contrasts()
        if not isinstance(contrasts, Contrasts):
            contrasts = TreatmentContrasts() if contrasts is None else CustomContrasts(contrasts)
        return cls(name, labels, *(_coding(name, labels, contrasts, reduced) for reduced in (False, True)))

    def codes(self, observed: Observed, threads: int, rows: "Array | None" = None) -> Array:
        """Each row's level, or -1. A label that is no level is an error, if it is among `rows`."""
        places = match_labels([self.labels], [observed.labels], self.name, threads)
        unseen = np.flatnonzero(places < 0)
        if rows is not None:
            unseen = np.intersect1d(unseen, observed.codes[rows]) if len(unseen) else unseen
        if len(unseen):
            raise ValueError(
                f"{self.name} has the level {_listed(observed.labels[unseen])}, which the fit does not know; "
                f"its levels are {_listed(self.labels)}"
            )
        return np.asarray(np.append(places, -1).astype(np.int32)[observed.codes])

    @property
    def is_balanced(self) -> bool:
        """Whether each contrast sums to zero over the levels."""
        return bool(np.allclose(self.reduced[1].sum(axis=0), 0))


def _coding(name: str, labels: Array, contrasts: Any, reduced: bool) -> Coding:
    """In one byte a value where that is exact."""
    levels = _spelled(labels)
    if len(levels) <= reduced:
        return [], np.zeros((max(1, len(levels)), 0), np.int8)
    try:
        fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced_rank=reduced), np.float64)
    except ValueError as error:
        raise ValueError(f"the contrasts of {name} do not suit its levels, {_listed(labels)}: {error}") from None
    pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
    small = np.isin(matrix, (-1, 0, 1)).all()
    return [pattern.format(name=name, field=field) for field in fields], matrix.astype(np.int8) if small else matrix


def _spelled(labels: Array) -> list[Any]:
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels, unit="auto").tolist())
    return (
        list(map(str, labels))
        if labels.dtype.kind == "m"
        else [float(str(x)) for x in labels]
        if labels.dtype == "f4"
        else list(labels.tolist())
    )


def _listed(labels: Array) -> str:
    return ", ".join(map(repr, _spelled(labels[:6]))) + (", ..." if len(labels) > 6 else "")
