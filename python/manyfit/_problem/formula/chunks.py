"""One design for all of an accumulator's chunks: that of the fit in memory, though each chunk is coded as it comes.

Two things are not known from the first chunk. A declared level may turn up later, and ``scale()`` or ``poly()`` needs
all the rows. Either way the right columns are linear combinations of those in hand, and `recoding` finds which.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Array
from manyfit._problem.formula import moments
from manyfit._problem.formula.design import FormulaDesign, Progress
from manyfit._problem.formula.factor_table import ParsedFactor
from manyfit._problem.formula.factors import Categories, Factor, Numbers
from manyfit._problem.formula.levels import FactorOptions, Levels, present_labels
from manyfit._problem.formula.recoding import Recoding, assemble_without_rows, recoding
from manyfit._problem.formula.values import Values
from manyfit._problem.frames import Frame
from manyfit._problem.labels.joining import union
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.matching import places_among
from manyfit._problem.labels.naming import spelled
from manyfit._problem.labels.to_frames import native_column
from manyfit._problem.terms import Design


class Joined(NamedTuple):
    design: FormulaDesign
    recodings: tuple[Recoding | None, Recoding | None]  # into it, from each of the two; None if they are the same


def for_chunk(design: FormulaDesign, values: Values, complete: "Array | None", data: Frame) -> FormulaDesign:
    """The design of the earlier chunks, with any declared levels that first occur in this one."""
    coded = dict(design.coded)
    for key, levels in design.coded.items():
        value = values.found[key]
        assert isinstance(value, Categories)
        if value.observed.labels.type.code_type is None:
            continue
        present = present_labels(value.observed, complete)
        if (labels := _with_more(levels, present)) is not None:
            factor = design.factors[key]
            has_run = factor.expression is None or factor.expression.level_column is None
            options = value.options if has_run else _options_of(factor, data)
            coded[key] = levels if options.levels is not None else Levels.for_chunk(key.text, labels, options)
    has_grown = any(coded[key] is not levels for key, levels in design.coded.items())
    return replace(design, coded=coded, names=None if has_grown else design.names)


def progress_of(design: FormulaDesign, values: Values, chunks: int, from_first: list[str]) -> Progress:
    """Of one chunk. `from_first` are the factors that took their state from an earlier one, and cannot be put right."""
    triangles = {}
    for key in design.parsed.predictors:
        if moments.kind_of(design.factors[key]) is not None and isinstance(value := values.found[key], Numbers):
            triangles[key.text] = moments.triangle(value.at(slice(None)))
    return Progress(chunks, triangles, from_first)


def join(held: Design, new: Design, *, remove: bool) -> Joined:
    """For two designs of one formula. Where their levels differ and are not declared, they are left to differ."""
    assert isinstance(held, FormulaDesign)
    assert isinstance(new, FormulaDesign)
    coded, shapes = dict(held.coded), held.shapes or new.shapes
    for key, levels in held.coded.items():
        other = new.coded.get(key)
        if remove or other is None or other is levels or (labels := _with_more(levels, other.labels)) is None:
            continue
        if len(labels) == len(other.labels):
            coded[key] = other
        elif (options := _options_without_rows(held.factors[key], labels)) is not None and options.levels is None:
            coded[key] = Levels.for_chunk(key.text, labels, options)
    design = replace(held, shapes=shapes, progress=_joined_progress(held, new, remove))
    if any(coded[key] is not levels for key, levels in held.coded.items()):
        design = assemble_without_rows(replace(design, coded=coded))
    return Joined(design, (_into(design, held, remove), _into(design, new, remove)))


def settled(design: Design) -> tuple[FormulaDesign, Recoding | None]:
    """With the transforms as they would have been learnt from all the rows. It warns of those that cannot be."""
    assert isinstance(design, FormulaDesign)
    progress, done = design.progress, replace(design, progress=None)
    if progress is None or progress.chunks < 2:
        return done, None
    from_first, changes = list(progress.from_first), dict[ParsedFactor, moments.Change]()
    found = None
    for key, factor in design.factors.items():
        if key.text in progress.moments and key.text not in from_first:
            change = moments.change_of(factor, progress.moments[key.text])
            attempt = None if change is None else recoding(done, done, changes | {key: change})
            if change is None or attempt is None:
                from_first.append(key.text)
            else:
                changes[key], found = change, attempt
    if from_first:
        warn(
            f"{', '.join(from_first)} took its knots, its centre or its scale from the first chunk, so this is not the "
            "fit of all the rows in memory; give them as numbers, or compute the column beforehand"
        )
    return replace(done, factors=design.factors | {key: own.factor for key, own in changes.items()}), found


def _with_more(levels: Levels, labels: Labels) -> Labels | None:
    """The levels and the labels together, if some of those are new and both come from categorical columns."""
    if levels.labels.type.code_type is None or labels.type.code_type is None:
        return None
    if (places_among(levels.labels, labels, levels.name, 1) >= 0).all():
        return None
    both = union([levels.labels, labels], levels.name)
    has_lost_order = both.type.categories is None and levels.labels.type.categories is not None
    return None if has_lost_order else both


def _options_of(factor: Factor, data: Frame) -> FactorOptions:
    """What C() was told, which rows with known levels never need to ask."""
    value = factor.evaluate(data, 1)
    assert isinstance(value, Categories)
    return value.options


def _options_without_rows(factor: Factor, labels: Labels) -> FactorOptions | None:
    if factor.expression is None:
        return FactorOptions()
    if (name := factor.expression.level_column) is None or factor.variables != [name]:
        return None
    return _options_of(factor, Frame({name: native_column(labels, np.arange(len(labels)), "pandas")}, "data"))


def _into(design: FormulaDesign, part: FormulaDesign, remove: bool) -> Recoding | None:
    pairs = [(design.coded[key], own) for key, own in part.coded.items() if key in design.coded]
    if remove or design.factors.keys() != part.factors.keys() or all(_is_same(*pair) for pair in pairs):
        return None
    if not all(_is_same(whole, own) or _has_all(whole, own) for whole, own in pairs):
        return None
    if (found := recoding(replace(part, shapes=design.shapes), design, {})) is None:
        names = ", ".join(whole.name for whole, own in pairs if not _is_same(whole, own))
        raise ValueError(
            f"{names} has a level that earlier chunks lack, and its contrasts do not carry their rows over; list the "
            "levels, as in C(g, levels=[...])"
        )
    return found


def _is_same(first: Levels, second: Levels) -> bool:
    return first is second or spelled(first.labels) == spelled(second.labels)


def _has_all(whole: Levels, part: Levels) -> bool:
    """Undeclared levels must be just the same, though a file of format 1 may spell them otherwise."""
    if whole.labels.family != part.labels.family and len(part.labels):
        return False
    places = places_among(whole.labels, part.labels, whole.name, 1)
    is_declared = part.labels.type.code_type is not None and whole.labels.type.code_type is not None
    return bool((places >= 0).all()) if is_declared else np.array_equal(places, np.arange(len(whole.labels)))


def _joined_progress(held: FormulaDesign, new: FormulaDesign, remove: bool) -> Progress:
    """One from a file of format 1 has none, and so no moments."""
    parts: list[Any] = [own.progress or Progress(1, {}, []) for own in (held, new)]
    shared = [text for text in parts[0].moments if np.shape(parts[1].moments.get(text)) == parts[0].moments[text].shape]
    lost = [text for part in parts for text in part.moments if text not in shared]
    triangles = {text: moments.joined(parts[0].moments[text], parts[1].moments[text], remove=remove) for text in shared}
    from_first = list(dict.fromkeys([*parts[0].from_first, *parts[1].from_first, *lost]))
    return Progress(parts[0].chunks + parts[1].chunks, triangles, from_first)
