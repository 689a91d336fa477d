"""The columns of a formula's terms. Rows are never dropped: a missing one stays in place, marked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.plain_data import encode, require
from manyfit._base.types import Array, Floats
from manyfit._problem.arrays import DEFAULT_TOLERANCE, keeping_infinities
from manyfit._problem.columns import Columns
from manyfit._problem.formula.factor_table import ParsedFactor
from manyfit._problem.formula.factors import Categories, Factor, Groups, Numbers
from manyfit._problem.formula.full_rank import Product
from manyfit._problem.formula.levels import Levels
from manyfit._problem.formula.parsing import Parsed, ParsedTerm
from manyfit._problem.formula.values import Values
from manyfit._problem.frames import Frame
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.naming import spelled
from manyfit._problem.labels.stored import stored_labels
from manyfit._problem.terms import Term

if TYPE_CHECKING:
    from manyfit._problem.formula.code.expression import Expression


class _Part(NamedTuple):
    """A factor's columns within a product: `values` itself, or its rows at `codes`."""

    names: list[str]
    values: Any
    codes: "Array | None" = None
    tolerance: float = DEFAULT_TOLERANCE

    def build(self) -> Any:
        return self.values if self.codes is None else self.values[self.codes]


class Progress(NamedTuple):
    """Of an accumulator's design; see `chunks`."""

    chunks: int
    moments: dict[str, Floats]  # by the text of a factor
    from_first: list[str]  # the factors whose state is the first chunk's, and cannot be put right


@dataclass
class FormulaDesign:
    formula: str
    parsed: Parsed
    factors: dict[ParsedFactor, Factor]
    coded: dict[ParsedFactor, Levels]
    products: list[list[Product]]
    threads: int
    names: tuple[str, ...] | None = None  # with `terms`, known once it has been assembled
    terms: tuple[Term, ...] = ()
    shapes: dict[str, tuple[list[str], int | None]] = field(default_factory=dict)  # `names` and `redundant` of Numbers
    progress: Progress | None = None

    @property
    def intercept(self) -> bool:
        return self.parsed.intercept

    @property
    def variables(self) -> list[str]:
        return [name for key in self.parsed.right_side for name in self.factors[key].variables]

    @property
    def levels(self) -> dict[str, Labels]:
        return {key.text: levels.labels for key, levels in self.coded.items()}

    @property
    def oldest_version(self) -> int:
        """Of the format, that holds it."""
        code = [factor.expression for factor in self.factors.values() if factor.expression is not None]
        return max([1 if self.parsed.responses else 2, *(expression.oldest_version for expression in code)])

    def state(self) -> dict[str, Any]:
        """Plain data, from which it can be made again without parsing or running anything."""
        coded = {key: [own.name, own.labels.values, own.full, own.reduced] for key, own in self.coded.items()}
        factors = [
            [key, own.expression and own.expression.state(), coded.get(key)] for key, own in self.factors.items()
        ]
        terms = [[t.name, t.columns.start, t.columns.stop, sorted(t.factors), sorted(t.unbalanced)] for t in self.terms]
        return {
            "text": self.formula,
            "parsed": self.parsed[:3],
            "offsets": self.parsed.offsets,
            "factors": factors,
            "products": self.products,
            "names": self.names,
            "terms": terms,
            "level_types": {text: labels.type_state() for text, labels in self.levels.items()},
            "shapes": self.shapes if self.progress else {},
            "progress": self.progress,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], trust: bool) -> "FormulaDesign":
        key, (responses, terms, intercept) = ParsedFactor._make, state["parsed"]
        parsed = Parsed(
            tuple(map(key, responses)),
            tuple(ParsedTerm(tuple(map(key, keys)), scale) for keys, scale in terms),
            intercept,
            tuple(map(key, state.get("offsets", ()))),
        )
        design = cls(
            state["text"],
            parsed,
            {key(own): Factor(own[0], code and _rebuild_expression(code, trust)) for own, code, _ in state["factors"]},
            {
                key(own): _rebuild_levels(levels, state.get("level_types", {}).get(own[0]))
                for own, _, levels in state["factors"]
                if levels is not None
            },
            [
                [tuple((key(own), reduced) for own, reduced in product) for product in term]
                for term in state["products"]
            ],
            0,
            tuple(state["names"]),
            tuple(Term(name, range(a, b), frozenset(own), frozenset(odd)) for name, a, b, own, odd in state["terms"]),
            {text: (names, redundant) for text, (names, redundant) in state.get("shapes", {}).items()},
            None if state.get("progress") is None else Progress._make(state["progress"]),
        )
        design._require_consistent()
        return design

    def _require_consistent(self) -> None:
        parsed = self.parsed
        require(set(self.factors) == {*parsed.responses, *parsed.right_side}, "the factors do not match the formula")
        for key, factor in self.factors.items():
            code = factor.expression
            require(key.is_code == (code is not None), f"{key.text} does not match its code")
        for key, (_, labels, *codings) in self.coded.items():
            for names, matrix in codings:
                fits = matrix.shape == (max(1, len(labels)), len(names)) and matrix.dtype.kind in "if"
                require(fits, f"the coding of {key.text} does not match its levels")
        if self.progress is not None and (self.shapes or self.progress.moments):
            numeric = {key.text for key in parsed.predictors if key not in self.coded}
            require(numeric == set(self.shapes), "the shapes do not match the factors")
            for text, upper in self.progress.moments.items():
                require(upper.shape == (len(self.shapes[text][0]) + 1,) * 2, f"the moments of {text} do not match it")
        end = 0
        for term, products, place in zip(parsed.terms, self.products, self.terms, strict=True):
            within = all(product and {key for key, _ in product} <= set(term.factors) for product in products)
            require(within and end == place.columns.start <= place.columns.stop, "the terms do not match the formula")
            end = place.columns.stop
        require(end == len(self.names or ()), "the terms do not match the columns")

    @property
    def has_seen_no_row(self) -> bool:
        """For an accumulator's. It has then learnt nothing, and the next chunk starts afresh."""
        return self.progress is not None and not self.progress.chunks

    def without_rows(self) -> "FormulaDesign":
        """For an accumulator that is about to take its first chunk."""
        moments = {} if self.progress is None else self.progress.moments
        return replace(self, progress=Progress(0, {text: 0 * upper for text, upper in moments.items()}, []))

    def with_factors_of(self, other: Any) -> "FormulaDesign":
        return replace(self, factors=other.factors)

    def differences(self, other: Any) -> list[str]:
        """The factors that the same formula has come to code otherwise in another design."""

        def learnt(design: FormulaDesign, key: ParsedFactor) -> Any:
            code, arrays = design.factors[key].expression, list["Array"]()
            levels = design.coded.get(key)
            plain = encode([code and (code.states, code.tape.entries), levels and spelled(levels.labels)], arrays)
            return plain, [array.tobytes() for array in arrays]

        def is_shared(key: ParsedFactor) -> bool:
            return self.factors[key] is other.factors[key] and self.coded.get(key) is other.coded.get(key)

        return [key.text for key in self.factors if not is_shared(key) and learnt(self, key) != learnt(other, key)]

    def under_other_rules(self, other: Any) -> list[str]:
        """The factors whose code may have other values in another design, since only one is from a file of format 1."""
        pairs = ((own.expression, other.factors[key].expression) for key, own in self.factors.items())
        return [a.text for a, b in pairs if a is not None and (a.may_differ_from(b) or b.may_differ_from(a))]

    def columns(self, data: Frame, groups: Groups) -> Columns:
        values = Values(self.factors, data, groups, self.threads)
        for key in self.parsed.predictors:
            values.evaluate(key, categorical=key in self.coded)
        columns = self.assemble(values.found, len(data), None, values.offset(self.parsed.offsets))
        values.notices.warn()
        return columns

    def assemble(
        self,
        found: Mapping[ParsedFactor, Numbers | Categories],
        n: int,
        complete: "Array | None",
        offset: "Floats | None",
    ) -> Columns:
        """`complete` are the rows whose levels must be known; None for all."""
        values = {key: found[key] for key in self.parsed.predictors}
        codes = {}
        gaps = [] if offset is None or not np.isnan(offset).any() else [np.isnan(offset)]
        for key, value in values.items():
            if isinstance(value, Categories):
                codes[key] = self.coded[key].codes(value.observed, self.threads, complete)
            mask = codes[key] < 0 if isinstance(value, Categories) else value.gaps
            if mask is not None and mask.any():
                gaps.append(mask)
        plan = [[self._parts(product, values, codes) for product in products] for products in self.products]
        self._require_memory([parts for products in plan for parts in products], n)

        names: list[str] = []
        blocks, tolerance, terms = [], [], []
        for term, products in zip(self.parsed.terms, plan, strict=True):
            start = len(names)
            for parts in products:
                columns = reduce(
                    lambda left, right: [f"{a}:{b}" for b in right for a in left], (p.names for p in parts)
                )
                block = reduce(_interact, (part.build() for part in parts))
                blocks.append(block if term.scale == 1 else term.scale * np.asarray(block, np.float64))
                names += columns
                tolerance += [max(part.tolerance for part in parts)] * len(columns)
            terms.append(
                Term(
                    term.name,
                    range(start, len(names)),
                    frozenset(f.text for f in term.factors),
                    self._unbalanced(term.factors),
                )
            )
        if self.names is None:
            self.names, self.terms = tuple(names), tuple(terms)
        if not self.shapes:
            numbers = {key.text: own for key, own in values.items() if isinstance(own, Numbers)}
            self.shapes = {text: (own.names, own.redundant) for text, own in numbers.items()}
        if tuple(names) != self.names:
            raise ValueError(f"the formula gives other columns for the new rows, {names}, than it gave in the fit")
        stacked = [block.shape[:-2] for block in blocks if block.ndim > 2]
        batch = np.broadcast_shapes(*stacked) if stacked else ()
        return Columns(blocks, gaps, n, batch, tolerance, self.names, offset)

    def _parts(
        self, product: Product, values: dict[ParsedFactor, Numbers | Categories], codes: dict[ParsedFactor, Array]
    ) -> list[_Part]:
        parts = []
        for key, reduced in product:
            value = values[key]
            if isinstance(value, Categories):
                parts.append(_Part(*(self.coded[key].reduced if reduced else self.coded[key].full), codes[key]))
            elif reduced:
                kept = [j for j in range(len(value.names)) if j != value.redundant]
                parts.append(_Part([value.names[j] for j in kept], value.values[..., kept], None, value.tolerance))
            else:
                parts.append(_Part(value.names, value.values, None, value.tolerance))
        return parts

    def _unbalanced(self, factors: tuple[ParsedFactor, ...]) -> frozenset[str]:
        return frozenset(key.text for key in factors if key in self.coded and not self.coded[key].is_balanced)

    def _require_memory(self, products: list[list[_Part]], n: int) -> None:
        columns = size = 0
        for parts in products:
            width = math.prod(len(part.names) for part in parts)
            in_bytes = all(part.codes is not None and part.values.dtype == np.int8 for part in parts)
            columns += width
            fits = max(math.prod(part.values.shape[:-2]) for part in parts)
            size += 0 if len(parts) == 1 and parts[0].codes is None else fits * n * width // (8 if in_bytes else 1)
        require_doubles(size + 6 * columns**2, f"the formula's design of {n:,} rows and {columns:,} columns")


def _rebuild_levels(state: list[Any], type_state: Any) -> Levels:
    name, values, full, reduced = state
    return Levels(name, stored_labels(values, len(values), name, type_state), full, reduced)


def _rebuild_expression(state: dict[str, Any], trust: bool) -> "Expression":
    from manyfit._problem.formula.code.expression import Expression
    from manyfit._problem.formula.code.format1 import Format1Expression

    named = {*state["compared"], *state.get("types", ())}
    require(named <= set(state["aliases"]), f"{state['text']} does not match its columns")
    return (Expression if "types" in state else Format1Expression).from_state(state, trust)


def _interact(left: Any, right: Any) -> Array:
    """All products of a column of each, the left one's varying fastest."""
    a, b = (array if array.ndim > 1 else array[:, None] for array in map(np.asarray, (left, right)))
    codings = a.dtype == b.dtype == np.int8 and np.ndim(left) == np.ndim(right) == 2
    left, right = a[..., None, :], b[..., None]
    product = right * left if codings else keeping_infinities(np.multiply, right, left)
    return np.asarray(product.reshape(*product.shape[:-2], a.shape[-1] * b.shape[-1]))
