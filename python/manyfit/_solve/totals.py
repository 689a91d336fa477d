"""The triangles of all the rows so far, and how a chunk's are taken in."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.status import warn
from manyfit._base.types import Array, Booleans, Integers
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.arrays import DEFAULT_TOLERANCE
from manyfit._problem.cubes.dimensions import require_same_labels
from manyfit._problem.problem import Problem
from manyfit._problem.terms import Design
from manyfit._solve.slots import Slots
from manyfit._solve.triangles import Triangles, design_width, response_width

if TYPE_CHECKING:
    from manyfit._problem.formula.recoding import Recoding

# A squared diagonal entry with a relative error above this has kept under half its digits.
_MOST_DRIFT = 1e-8
_ROUNDING = 1e-14  # in a column of a triangle, relative to its norm


class Chunk(NamedTuple):
    """Triangles with a first axis of groups, of length 1 if there are none."""

    problem: Problem  # has their keys, and no rows
    tables: tuple[Array, ...]  # design, response and nobs; then the drift, if rows have ever been removed

    def take(self, groups: Integers) -> "Chunk":
        keys = {name: labels.take(groups) for name, labels in self.problem.keys.items()}
        problem = replace(self.problem, rows=Rows.absent(len(groups), self.problem.rows.batch), keys=keys)
        return Chunk(problem, tuple(table[groups] for table in self.tables))

    @property
    def triangles(self) -> Triangles:
        return Triangles(*self.tables[:3])

    def settled(self) -> "Chunk":
        """With a formula's transforms as they would have been learnt from all the rows."""
        if self.problem.design is None:
            return self
        from manyfit._problem.formula.chunks import settled

        return Chunk(*_recoded(self.problem, self.tables, *settled(self.problem.design)))

    def lost_digits(self) -> Booleans:
        """Where removals have cancelled too many."""
        if len(self.tables) < 4:
            return np.zeros(self.triangles.nobs.shape, bool)
        return np.asarray((self.tables[3] > math.sqrt(_MOST_DRIFT) * self.triangles.diagonal).any(axis=-1))


class Totals(NamedTuple):
    problem: Problem  # the first chunk's, with empty keys
    tables: tuple[Array, ...]  # as in Chunk, by slot, with spare capacity
    slots: Slots

    @classmethod
    def like(cls, chunk: Chunk) -> "Totals":
        empty = chunk.take(np.empty(0, np.int64))
        design = empty.problem.design
        return cls(
            replace(empty.problem, design=design and design.without_rows()),
            empty.tables[:3],
            Slots.of(len(chunk.problem.keys)),
        )

    def copied(self, *, in_order: bool) -> Chunk:
        """In order of key, or else of slot. Even a merge needs the copy, since the core writes its sums there."""
        size, ranks = self.slots.size, self.slots.ranks()
        if in_order and ranks:
            order = self.slots.order(ranks)
            ranks, tables = [part[order] for part in ranks], tuple(table.take(order, axis=0) for table in self.tables)
        else:
            tables = tuple(table[:size].copy() for table in self.tables)
        parts = zip(self.problem.keys, self.slots.parts, ranks, strict=True)
        keys = {name: index.labels_at(part) for name, index, part in parts}
        rows = Rows.absent(size if keys else None, self.problem.rows.batch)
        return Chunk(replace(self.problem, rows=rows, keys=keys), tables)

    def combine(self, chunk: Chunk, threads: int, *, remove: bool) -> "tuple[Totals, Integers, tuple[Array, ...]]":
        """Works out the totals after a chunk, without yet changing these. The chunk's tables are overwritten.

        Returns the new totals, the slots of the chunk's groups, and the combined tables that `core.commit` must write
        at those slots.
        """
        totals, chunk = self._in_one_design(chunk, remove=remove)
        return totals._combine(chunk, threads, remove=remove)

    def gains_nothing_from(self, chunk: Chunk) -> bool:
        """Whether it is of the same formula and has had no row, so that its levels and states mean nothing."""
        _require_same_formula(self.problem, chunk.problem)
        return chunk.problem.design is not None and chunk.problem.design.has_seen_no_row

    def _in_one_design(self, chunk: Chunk, *, remove: bool) -> "tuple[Totals, Chunk]":
        held, new = self.problem, chunk.problem
        _require_same_formula(held, new)
        totals = self
        if held.design is not None and held.design.has_seen_no_row:
            totals = Totals.like(chunk)
            held = totals.problem
        if held.design is not None and new.design is not None:
            from manyfit._problem.formula.chunks import join

            design, (of_held, of_new) = join(held.design, new.design, remove=remove)
            held, tables = _recoded(held, totals.tables, design, of_held)
            totals = totals._replace(problem=held, tables=tables)
            if of_new is not None:  # it keeps its own states, to be compared below
                chunk = Chunk(*_recoded(new, chunk.tables, design.with_factors_of(new.design), of_new))
        _require_same_model(totals.problem, chunk.problem)
        return totals, chunk

    def _combine(self, chunk: Chunk, threads: int, *, remove: bool) -> "tuple[Totals, Integers, tuple[Array, ...]]":
        slots, places = self.slots.place(list(chunk.problem.keys.values()), threads)
        tables = self._with_capacity(slots.size, drift=remove or len(chunk.tables) > 3)
        if remove:
            _require_added(chunk, tables[2][places], known=places < self.slots.size)
        drift = [table[places] for table in tables[3:]]
        if len(chunk.tables) > 3:
            drift = [np.hypot(drift[0], chunk.tables[3])]
        per_group = math.prod(self.problem.rows.batch)
        fits = places if per_group == 1 else (places[:, None] * per_group + np.arange(per_group)).ravel()
        core.combine(Triangles(*tables[:3]), fits, chunk.triangles, drift[0] if remove else None, threads)

        problem = replace(self.problem, tolerance=list(map(max, self.problem.tolerance, chunk.problem.tolerance)))
        return Totals(problem, tables, slots), places, (*chunk.tables[:3], *drift)

    def _with_capacity(self, groups: int, *, drift: bool) -> tuple[Array, ...]:
        tables = self.tables
        if groups > len(tables[0]):
            capacity = max(groups, 2 * len(tables[0]))  # pages that are never written take no memory
            require_doubles(capacity * sum(math.prod(table.shape[1:]) for table in tables), "the groups' triangles")
            tables = tuple(np.zeros((capacity, *table.shape[1:]), table.dtype) for table in tables)
            for new, old in zip(tables, self.tables, strict=True):
                new[: len(old)] = old
        if drift and len(tables) < 4:
            tables += (np.zeros((*tables[2].shape, self.problem.predictors + 2)),)
        return tables


def read_chunk(problem: Problem, threads: int) -> Chunk:
    rows, p = problem.rows, problem.predictors
    require_doubles(math.prod(rows.shape) * (design_width(p) + response_width(p) + 1), "the chunk's triangles")
    triangles = Triangles.of(rows, threads)
    arrays = (triangles.design, triangles.response, triangles.nobs)
    tables = tuple(array if problem.keys else array[None] for array in arrays)
    bare = replace(problem.without_rows(), counted_rows=None)  # a chunk's count is not that of the totals
    return Chunk(bare, tables)


def _recoded(
    problem: Problem, tables: tuple[Array, ...], design: Design, recoding: "Recoding | None"
) -> tuple[Problem, tuple[Array, ...]]:
    """With the columns of another design."""
    if recoding is None:
        return replace(problem, design=design), tables
    weights = np.abs(recoding.matrix[1:])
    inherited = np.where(weights > 0, np.array(problem.tolerance)[:, None], 0).max(axis=0, initial=DEFAULT_TOLERANCE)
    tolerance = np.maximum(inherited, _ROUNDING * recoding.growth).tolist()
    drift = [np.concatenate([own[..., :1], own[..., 1:-1] @ weights, own[..., -1:]], axis=-1) for own in tables[3:]]
    triangles = Triangles(*tables[:3]).recoded(recoding.matrix)
    problem = replace(problem, design=design, column_names=design.names, tolerance=tolerance)
    return problem, (*triangles[:3], *drift)


def _require_added(chunk: Chunk, held_rows: Integers, known: Booleans) -> None:
    short = (held_rows < chunk.tables[2]).any(axis=tuple(range(1, held_rows.ndim))) | ~known
    if short.any():
        which = "".join(f", for {name} {labels.given[short][0]}" for name, labels in chunk.problem.keys.items())
        raise ValueError(f"remove was given more rows than were added{which}; remove only rows that were added")


def _require_same(what: str, first: Any, second: Any) -> None:
    if first != second:
        raise ValueError(f"every chunk must have the same {what}: the first had {first}, and this one has {second}")


def _require_same_formula(held: Problem, new: Problem) -> None:
    """And the same keys, which unlike the columns are known before any row."""
    _require_same("formula", *("".join(own.design.formula.split()) if own.design else None for own in (held, new)))
    _require_same("keys", tuple(held.keys), tuple(new.keys))


def _require_same_model(held: Problem, new: Problem) -> None:
    def responses(problem: Problem) -> Any:
        return (problem.rows.batch and problem.response_names) or problem.rows.batch

    _require_same("columns", held.names, new.names)
    _require_same("responses", responses(held), responses(new))
    if held.dimensions and new.dimensions:
        require_same_labels(held.dimensions.batch, new.dimensions.batch, "the chunks")
        require_same_labels(held.dimensions.predictors, new.dimensions.predictors, "the predictors of the chunks")
    if held.design and new.design and (differing := held.design.differences(new.design)):
        raise ValueError(
            f"{', '.join(differing)} took its levels or its state from each accumulator's own first chunk, and they "
            "differ; list the levels, as in C(g, levels=[...]), or compute the column beforehand"
        )
    if held.design and new.design and (mixed := held.design.under_other_rules(new.design)):
        warn(
            f"{', '.join(mixed)} has the rules of a file of format 1 in one accumulator and today's in the other, and "
            "they may give other values; add new rows to the loaded one, which keeps its rules"
        )
