"""Categorical factors: their levels, and the columns that code them."""

import dataclasses
import inspect
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._problem.arrays import keep_kinds
from manyfit._problem.labels.joining import union
from manyfit._problem.labels.labels import Labels, LabelType, objects
from manyfit._problem.labels.matching import equal_labels, match_labels
from manyfit._problem.labels.naming import listed, spelled

_ZERO_SUM = 1e-8  # of a contrast over the levels; entries are about 1


class FactorOptions(NamedTuple):
    """What C() and relevel() were told."""

    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True
    reference: Any = None


class Observed(NamedTuple):
    """The labels of some rows."""

    codes: Array  # (n,): -1 where it is missing
    labels: Labels  # distinct, and in their order


def present_labels(observed: Observed, complete: "Array | None") -> Labels:
    """Those that some complete row has."""
    labels = observed.labels
    if complete is None:
        return labels
    return labels.take(np.flatnonzero(np.bincount(observed.codes[complete], minlength=len(labels))))


def place_of_reference(labels: Labels, reference: Any) -> int:
    """For relevel(), which like R's takes a level, its text, or its place from 1."""
    if reference is None:
        return 0
    is_place = isinstance(reference, Integral) and labels.family != "numbers"
    found = [] if is_place else np.flatnonzero(equal_labels(labels, reference, "ref in relevel()")).tolist()
    if isinstance(reference, str) and not found:
        texts = [f"{own:.15g}" if isinstance(own, float) else str(own) for own in spelled(labels)]
        found = [place for place, text in enumerate(texts) if text == reference]
    if isinstance(reference, Integral) and not isinstance(reference, bool) and 1 <= int(reference) <= len(labels):
        if found and found[0] != reference - 1:
            raise ValueError(
                f"ref={reference} in relevel() is both a level and the place of another; write ref='{reference}' for "
                "the level"
            )
        return int(reference) - 1
    if not found:
        raise ValueError(f"ref={reference!r} in relevel() is not among the levels, {listed(labels)}")
    return int(found[0])


Coding = tuple[list[str], "Array"]  # the names of the columns, and their values at each level


class Levels(NamedTuple):
    name: str
    labels: Labels
    full: Coding
    reduced: Coding  # beside a constant

    @classmethod
    def learn(cls, name: str, labels: Labels, present: Labels, options: FactorOptions) -> "Levels":
        """As in R, a label that is not `present` in a complete row is no level, unless C() lists it."""
        if options.levels is not None:
            labels = present = _listed_levels(name, options.levels, labels)
        elif options.reference is not None and labels.type.categories is not None:
            labels = Labels(labels.type.categories, labels.type)
        if options.reference is not None:
            is_first = equal_labels(present, labels.given[place_of_reference(labels, options.reference)], name)
            present = present.take(np.argsort(~is_first, kind="stable"))
        # Even the triangle of one fit grows with the square of the levels.
        require_doubles(8 * len(present) ** 2, f"a design with the {len(present):,} levels of {name}")
        return cls(name, present, *_codings(name, present, options))

    @classmethod
    def for_chunk(cls, name: str, present: Labels, options: FactorOptions) -> "Levels":
        """Of a categorical column. Its contrasts may need declared levels that have yet to occur."""
        if present.type.categories is None:
            return cls.learn(name, present, present, options)
        declared = Labels(present.type.categories, present.type)
        base = declared.take(np.flatnonzero(equal_labels(declared, getattr(options.contrasts, "base", None), name)))
        with suppress(ValueError):
            return cls.learn(name, declared, union([present, base], name) if len(base) else present, options)
        return cls.learn(name, declared, declared, options)

    def codes(self, observed: Observed, threads: int, rows: "Array | None" = None) -> Array:
        """Each row's level, or -1. A label that is no level is an error, if it is among `rows`."""
        if observed.labels is self.labels:
            return observed.codes
        places = match_labels([self.labels], [observed.labels], self.name, threads)
        unseen = np.flatnonzero(places < 0)
        if rows is not None:
            unseen = np.intersect1d(unseen, observed.codes[rows]) if len(unseen) else unseen
        if len(unseen):
            raise ValueError(
                f"{self.name} has the level {listed(observed.labels.take(unseen))}, which the fit does not know; "
                + (f"its levels are {listed(self.labels)}" if len(self.labels) else "no complete row gave it any")
            )
        return np.asarray(np.append(places, -1).astype(np.int32)[observed.codes])

    @property
    def is_balanced(self) -> bool:
        """Whether each contrast sums to zero over the levels."""
        return bool((np.abs(self.reduced[1].sum(axis=0)) <= _ZERO_SUM).all())


def _listed_levels(name: str, levels: Any, observed: Labels) -> Labels:
    if isinstance(levels, str) or not np.iterable(levels):
        raise TypeError(f"the levels in {name} must be a list; got {describe(levels)}")
    given = list(levels)
    values = objects(given) if any(isinstance(level, tuple) for level in given) else np.asarray(keep_kinds(given))
    if len(set(values.tolist())) < len(values):
        raise ValueError(f"the levels in {name} must be distinct")
    # Text and Python's dates name times in the zone of the fitted rows, whichever zone new rows come in.
    return Labels(values, LabelType(zone=observed.zone if values.dtype.kind in "OU" else None))


def _codings(name: str, labels: Labels, options: FactorOptions) -> tuple[Coding, Coding]:
    """Full and reduced."""
    levels = spelled(labels)
    identity = np.eye(max(1, len(levels)), len(levels), dtype=np.int8)
    indicators = [f"{name}[{level}]" for level in levels], identity
    if options.contrasts is None:
        return indicators, ([f"{name}[T.{level}]" for level in levels[1:]], identity[:, 1:].copy())
    contrasts = _with_base_spelled(name, labels, _read_contrasts(name, options.contrasts))
    full, reduced = (_coding(name, labels, contrasts, reduced) for reduced in (False, True))
    # A matrix of the caller's is the same both ways, and too narrow where the term needs a column per level.
    return indicators if options.spans_intercept and len(full[0]) < len(levels) else full, reduced


def _read_contrasts(name: str, given: Any) -> Any:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    contrasts = given() if inspect.isclass(given) and issubclass(given, Contrasts) else given
    if isinstance(contrasts, Contrasts):
        return contrasts
    try:
        contrasts = CustomContrasts(given)
        is_matrix = contrasts.contrasts.ndim == 2 and np.isfinite(contrasts.contrasts.astype(np.float64)).all()
    except (TypeError, ValueError, IndexError):
        is_matrix = False
    if not is_matrix:
        reference = given if isinstance(given, str | int) else "b"
        raise ValueError(
            f"the contrasts in {name} must be a matrix of numbers with a row for each level, or one such as contr.sum; "
            f"for a reference level, write contr.treatment({reference!r}) there"
        )
    return contrasts


def _coding(name: str, labels: Labels, contrasts: Any, reduced: bool) -> Coding:
    """In one byte a value where that is exact."""
    levels = spelled(labels)
    if len(levels) <= reduced:
        return [], np.zeros((max(1, len(levels)), 0), np.int8)
    given = getattr(contrasts, "contrasts", None)
    try:
        if given is not None and len(given) != len(levels):
            raise ValueError(f"the matrix has {len(given)} rows, and needs one for each level")
        fields = contrasts.get_coding_column_names(levels, reduced_rank=reduced)
        matrix = np.asarray(contrasts.get_coding_matrix(levels, reduced_rank=reduced), np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the contrasts of {name} do not suit its levels, {listed(labels)}: {error}") from None
    pattern = contrasts.get_factor_format(levels, reduced_rank=reduced)
    small = np.isin(matrix, (-1, 0, 1)).all()
    return [pattern.format(name=name, field=field) for field in fields], matrix.astype(np.int8) if small else matrix


def _with_base_spelled(name: str, labels: Labels, contrasts: Any) -> Any:
    """Formulaic looks for the base of treatment contrasts among the spelled levels, where a time is text."""
    if not dataclasses.is_dataclass(contrasts) or isinstance(contrasts, type) or not hasattr(contrasts, "base"):
        return contrasts
    found = np.flatnonzero(equal_labels(labels, contrasts.base, f"the base level in {name}"))
    return dataclasses.replace(contrasts, base=spelled(labels.take(found[:1]))[0]) if len(found) else contrasts
