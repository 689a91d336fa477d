"""Grouping factors and the columns of their random effects, for the fitted rows and for new ones."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.plain_data import Maybe, State, conform, require
from manyfit._base.types import Array, Floats
from manyfit._problem.alignment import is_reordered
from manyfit._problem.columns import Columns
from manyfit._problem.formula.random_terms import RandomTerm
from manyfit._problem.grouping import encode, in_order_of, key_names, known_codes
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels, is_missing, objects
from manyfit._problem.labels.matching import match_labels
from manyfit._problem.labels.stored import stored_labels
from manyfit._problem.reader import Reader, column_names
from manyfit._problem.stored import rebuild_design
from manyfit._problem.terms import Design

_LAYOUT = {
    "name": str,
    "columns": Maybe([str]),
    "labels": [np.ndarray],
    "effects": [str],
    "terms": [int],
    "designs": Maybe([dict]),
    "slopes": Maybe([str]),
}


class Factor(NamedTuple):
    name: str
    columns: tuple[str, ...] | None  # of the frame, if the labels were named
    labels: list[Labels]  # for each of those, one per level
    effects: tuple[str, ...]
    terms: tuple[int, ...]  # of each effect; those of different terms are uncorrelated
    designs: tuple[Design, ...] | None  # of each term, if they came from the formula
    slopes: tuple[str, ...] | None = None  # if they did not, and were named

    @property
    def levels(self) -> Array:
        return self.labels[0].given if len(self.labels) == 1 else objects(self.level_names)

    @property
    def level_names(self) -> list[str]:
        return list(map(":".join, zip(*(map(str, part.given) for part in self.labels), strict=True)))

    @property
    def effect_variables(self) -> list[str]:
        """The columns of a frame that its effects are made from."""
        return [*(self.slopes or ()), *(name for design in self.designs or () for name in design.variables)]

    def state(self) -> State:
        return self._asdict() | {
            "labels": [part.values for part in self.labels],
            "label_types": [part.type_state() for part in self.labels],
            "designs": self.designs and [design.state() for design in self.designs],
        }

    @classmethod
    def from_state(cls, state: Any, trust: bool) -> "Factor":
        conform(state, _LAYOUT, "a grouping factor")
        columns, effects, terms, designs, slopes = (
            None if state[name] is None else tuple(state[name])
            for name in ("columns", "effects", "terms", "designs", "slopes")
        )
        name, labels = state["name"], state["labels"]
        require(labels and (columns is None or len(columns) == len(labels)), f"{name!r} does not match its columns")
        require(effects and terms and len(effects) == len(terms), f"the effects of {name!r} do not match their terms")
        types = state.get("label_types", [None] * len(labels))
        labels = [stored_labels(part, len(labels[0]), name, own) for part, own in zip(labels, types, strict=True)]
        rebuilt = None if designs is None else tuple(rebuild_design(design, trust) for design in designs)
        return cls(name, columns, labels, effects or (), terms or (), rebuilt, slopes)


class FactorRows(NamedTuple):
    factor: Factor
    codes: Array  # (n,): -1 where a label or an effect's column is missing
    z: Floats  # (q, n)

    def among(self, usable: "Array | None") -> "FactorRows":
        """As in lme4, a level that no usable row has is not one."""
        codes = self.codes if usable is None else np.where(usable, self.codes, -1)
        present = np.bincount(codes + 1, minlength=len(self.factor.labels[0]) + 1)[1:] > 0
        if present.all():
            return FactorRows(self.factor, codes.astype(np.int32, copy=False), self.z)
        renumbered = np.append(np.cumsum(present, dtype=np.int32) - 1, np.int32(-1))[codes]
        labels = [part.take(np.flatnonzero(present)) for part in self.factor.labels]
        return FactorRows(self.factor._replace(labels=labels), renumbered, self.z)


def read_factor(factor: Factor, keys: list[Key], z: Floats, reader: Reader, threads: int) -> FactorRows:
    codes, first = encode(keys, threads)
    labels = [key.labels_at(first) for key in keys]
    reader.lookalikes.check([(key.name or factor.name, part) for key, part in zip(keys, labels, strict=True)], threads)
    gaps = np.logical_or.reduce([is_missing(part.values) for part in labels])[codes] | np.isnan(z).any(axis=0)
    return FactorRows(factor._replace(labels=labels), np.where(gaps, -1, codes), z)


class RandomTerms:
    """Read in the same three steps as the fixed part, so that both see the same rows as missing."""

    def __init__(self, terms: list[RandomTerm], reader: Reader, threads: int) -> None:
        from manyfit._problem.formula.reading import FormulaReading

        assert reader.data is not None
        self._reader, self._threads = reader, threads
        self._readings = []
        for term in terms:
            try:
                reading = FormulaReading(f"~ {term.effects}", reader.data, [], threads)
            except ValueError as error:
                raise ValueError(f"the random term {term.text!r} is malformed: {error}") from None
            if reading.parsed.offsets:
                raise ValueError(f"the random term {term.text!r} has an offset; put it among the fixed effects")
            if not reading.parsed.intercept and not reading.parsed.terms:
                raise ValueError(f"the random term {term.text!r} has no effects; write 1 for an intercept")
            self._readings.append((term, reading))
        self.grouping_columns = list(dict.fromkeys(name for term in terms for own in term.groupings for name in own))

    def evaluate(self, n: int) -> None:
        reader = self._reader
        for _, reading in self._readings:
            reading.evaluate(reader.group_keys, reader.missing)
        for key in _named_keys(reader, tuple(self.grouping_columns), n):
            reader.missing.add(partial(_lacks_label, key, self._threads))

    def factors(self, n: int, responses: tuple[str, ...]) -> list[FactorRows]:
        """Terms on one grouping make one factor."""
        terms: dict[tuple[str, ...], list[tuple[Design, Floats, tuple[str, ...]]]] = {}
        for term, reading in self._readings:
            if twice := {key.text for key in reading.parsed.predictors}.intersection(responses):
                raise ValueError(
                    f"the response {min(twice)} is in the random term {term.text!r} too; take it out there"
                )
            parts = [reading.parsed] if term.correlated else reading.parsed.one_by_one()
            for design, columns in reading.code_parts(parts, self._reader.missing):
                self._reader.lookalikes.check(design.levels.items(), self._threads)
                names = ("Intercept",) * design.intercept + (columns.names or ())
                for grouping in term.groupings:
                    known = next((other for other in terms if sorted(other) == sorted(grouping)), grouping)
                    terms.setdefault(known, []).append((design, _matrix(columns, design.intercept), names))
        factors = []
        for grouping, found in terms.items():
            designs, matrices, labels = zip(*found, strict=True)
            numbers = tuple(number for number, own in enumerate(labels) for _ in own)
            factor = Factor(":".join(grouping), grouping, [], sum(labels, ()), numbers, designs)
            keys = _named_keys(self._reader, grouping, n)
            factors.append(read_factor(factor, keys, np.concatenate(matrices), self._reader, self._threads))
        return factors


def _lacks_label(key: Key, threads: int) -> Array:
    return np.asarray(known_codes(key, threads)[0] < 0)


def factors_of_arrays(groups: Any, slopes: Any, reader: Reader, n: int, threads: int) -> list[FactorRows]:
    keys = reader.keys(groups, n, "groups")
    if slopes is not None and len(keys) > 1:
        raise ValueError(
            "slopes needs a single factor in groups; for more, use a formula such as 'y ~ x + (x | a) + (1 | b)'"
        )
    z, names = _slopes(slopes, reader, n)
    named = reader.data is not None and all(key.name in column_names(groups) for key in keys)
    slope_names = tuple(column_names(slopes)) or None
    return [
        read_factor(
            Factor(name, (name,) if named else None, [], names, (0,) * len(names), None, slope_names),
            [key],
            z,
            reader,
            threads,
        )
        for name, key in zip(key_names(keys), keys, strict=True)
    ]


def new_factor_rows(
    factors: Sequence[Factor], groups: Any, slopes: Any, reader: Reader, n: int, threads: int
) -> list[FactorRows]:
    """A level that was not fitted has the code -1."""
    given = None if groups is None else reader.keys(groups, n, "groups")
    if given is not None and len(given) != sum(len(factor.labels) for factor in factors):
        raise ValueError(f"groups must have labels for each of {', '.join(f.name for f in factors)}; got {len(given)}")
    if given is not None:
        given = in_order_of([name for factor in factors for name in factor.columns or (factor.name,)], given)
    found = []
    for factor in factors:
        keys = _named_keys(reader, factor.columns or (), n) if given is None else [given.pop(0) for _ in factor.labels]
        codes, first = encode(keys, threads)
        places = match_labels(factor.labels, [key.labels_at(first) for key in keys], factor.name, threads)
        found.append(FactorRows(factor, places[codes], new_effect_columns(factor, slopes, reader, n)))
    return found


def new_effect_columns(factor: Factor, slopes: Any, reader: Reader, n: int) -> Floats:
    """(q, n)."""
    if factor.designs is not None and reader.data is not None:
        z = np.concatenate(
            [_matrix(design.columns(reader.data, reader.group_keys), design.intercept) for design in factor.designs]
        )
    else:
        z, names = _slopes(list(factor.slopes) if slopes is None and factor.slopes else slopes, reader, n)
        z = z[list(map(names.index, factor.effects))] if is_reordered(names, factor.effects) else z
    if len(z) != len(factor.effects):
        raise ValueError(f"slopes must have the {len(factor.effects) - 1} column(s) that were fitted; got {len(z) - 1}")
    return z


def _named_keys(reader: Reader, names: tuple[str, ...], n: int) -> list[Key]:
    return [key for name in names for key in reader.keys(name, n, name)]


def _slopes(slopes: Any, reader: Reader, n: int) -> tuple[Floats, tuple[str, ...]]:
    if slopes is None:
        return np.ones((1, n)), ("Intercept",)
    if names := column_names(slopes):
        parts = [reader.side_numbers(name, "slopes") for name in names]
        gaps = [part.mask for part in parts if part.mask is not None]
        columns = Columns([part.values for part in parts], gaps, n, (), [], tuple(names))
    else:
        columns = reader.columns(slopes, "slopes")
    if columns.n != n or columns.batch:
        raise ValueError(f"slopes must have shape ({n},) or ({n}, q); got {(*columns.batch, columns.n)} rows")
    z = _matrix(columns, True)
    return z, ("Intercept", *(columns.names or (f"z{j}" for j in range(len(z) - 1))))


def _matrix(columns: Columns, intercept: bool) -> Floats:
    z = np.vstack(
        [np.ones((int(intercept), columns.n)), *(np.asarray(block).T for block in columns.blocks)], dtype=float
    )
    for mask in columns.gaps:
        z[:, mask if mask.ndim == 1 else mask.any(axis=1)] = np.nan
    return z
