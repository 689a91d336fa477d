"""The columns of a formula's terms. Rows are never dropped: a missing one stays in place, marked."""

import math
from collections import ChainMap
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from manyfit._caller import caller
from manyfit._formula.factors import Categories, Factor, Numbers
from manyfit._formula.levels import Levels
from manyfit._formula.parsing import Parsed, ParsedFactor, Product, full_rank_products, parse
from manyfit._input.arrays import DEFAULT_TOLERANCE, keep_kinds
from manyfit._input.columns import Columns, Response
from manyfit._input.frames import Frame
from manyfit._input.terms import Term
from manyfit._memory import require_doubles
from manyfit._types import Array

Values = dict[ParsedFactor, Numbers | Categories]


def read_formula(
    formula: str, data: Frame, sides: list[str], threads: int
) -> "tuple[FormulaDesign, Columns, Response]":
    """`sides` are the columns that other arguments name. They are loaded too, and a dot leaves them out."""
    parsed = parse(formula, [name for name in data.names if name not in sides])
    frame = caller()[0]
    scope = ChainMap(dict(frame.f_locals), frame.f_globals)
    responses = [Factor(factor, data, scope) for factor in parsed.responses]
    factors = {factor: Factor(factor, data, scope) for term in parsed.terms for factor in term.factors}
    used = [name for factor in (*responses, *factors.values()) for name in factor.variables]
    data.load([*used, *(name for name in sides if name in data)])

    response = _read_responses(responses, data, threads)
    values = {key: factor.evaluate(data, threads) for key, factor in factors.items()}
    categorical = any(isinstance(value, Categories) for value in values.values())
    complete = _complete_rows(values, response) if categorical else None
    design = FormulaDesign(formula, parsed, factors, values, complete, threads)
    return design, design.assemble(values, len(data), complete), response


class _Part(NamedTuple):
    """A factor's columns within a product: `values` itself, or its rows at `codes`."""

    names: list[str]
    values: Any
    codes: "Array | None" = None
    tolerance: float = DEFAULT_TOLERANCE

    def build(self) -> Any:
        return self.values if self.codes is None else self.values[self.codes]


class FormulaDesign:
    def __init__(
        self,
        formula: str,
        parsed: Parsed,
        factors: dict[ParsedFactor, Factor],
        values: Values,
        complete: "Array | None",
        threads: int,
    ) -> None:
        self.formula, self.intercept = formula, parsed.intercept
        self.terms: tuple[Term, ...] = ()
        self._parsed, self._factors, self._threads = parsed, factors, threads
        self._names: tuple[str, ...] | None = None
        self._levels = {
            key: _learn_levels(key.text, value, complete)
            for key, value in values.items()
            if isinstance(value, Categories)
        }
        spanning = frozenset(
            key
            for key, value in values.items()
            if (value.declared.spans_intercept if isinstance(value, Categories) else value.redundant is not None)
        )
        self._products = full_rank_products(parsed, spanning)

    @property
    def variables(self) -> list[str]:
        return [name for factor in self._factors.values() for name in factor.variables]

    def columns(self, data: Frame) -> Columns:
        values = {
            key: factor.evaluate(data, self._threads, categorical=key in self._levels)
            for key, factor in self._factors.items()
        }
        return self.assemble(values, len(data), None)

    def assemble(self, values: Values, n: int, complete: "Array | None") -> Columns:
        """`complete` are the rows whose levels must be known; None for all."""
        codes, gaps = {}, []
        for key, value in values.items():
            if isinstance(value, Categories):
                codes[key] = self._levels[key].codes(value.observed, self._threads, complete)
            mask = codes[key] < 0 if isinstance(value, Categories) else value.gaps
            if mask is not None and mask.any():
                gaps.append(mask)
        plan = [[self._parts(product, values, codes) for product in products] for products in self._products]
        self._require_memory([parts for products in plan for parts in products], n)

        names: list[str] = []
        blocks, tolerance, terms = [], [], []
        for term, products in zip(self._parsed.terms, plan, strict=True):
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
        if self._names is None:
            self._names, self.terms = tuple(names), tuple(terms)
        if tuple(names) != self._names:
            raise ValueError(f"the formula gives other columns for the new rows, {names}, than it gave in the fit")
        return Columns(blocks, gaps, n, (), tolerance, self._names)

    def _parts(self, product: Product, values: Values, codes: dict[ParsedFactor, Array]) -> list[_Part]:
        parts = []
        for key, reduced in product:
            value = values[key]
            if isinstance(value, Categories):
                parts.append(_Part(*self._levels[key].coding(reduced=reduced), codes[key]))
            elif reduced:
                kept = [j for j in range(len(value.names)) if j != value.redundant]
                parts.append(_Part([value.names[j] for j in kept], value.values[:, kept], None, value.tolerance))
            else:
                parts.append(_Part(value.names, value.values, None, value.tolerance))
        return parts

    def _unbalanced(self, factors: tuple[ParsedFactor, ...]) -> frozenset[str]:
        return frozenset(key.text for key in factors if key in self._levels and not self._levels[key].is_balanced)

    def _require_memory(self, products: list[list[_Part]], n: int) -> None:
        columns = size = 0
        for parts in products:
            width = math.prod(len(part.names) for part in parts)
            in_bytes = all(part.codes is not None and part.values.dtype == np.int8 for part in parts)
            columns += width
            size += 0 if len(parts) == 1 and parts[0].codes is None else n * width // (8 if in_bytes else 1)
        require_doubles(size + 6 * columns**2, f"the formula's design of {n:,} rows and {columns:,} columns")


def _interact(left: Any, right: Any) -> Array:
    """All products of a column of each, the left one's varying fastest."""
    a, b = (array if array.ndim == 2 else array[:, None] for array in map(np.asarray, (left, right)))
    codings = a.dtype == b.dtype == np.int8 and np.ndim(left) == np.ndim(right) == 2
    with np.errstate(all="ignore"):
        product = np.multiply(b[:, :, None], a[:, None, :], dtype=np.int8 if codings else np.float64)
    return np.asarray(product.reshape(len(a), a.shape[1] * b.shape[1]))


def _learn_levels(name: str, value: Categories, complete: "Array | None") -> Levels:
    """As in R, a level that no complete row has is not one, unless C() lists it."""
    observed, declared = value.observed, value.declared
    if value.is_bare_text:
        observed.refuse_numbers(name)
    labels = observed.labels
    if declared.levels is not None:
        labels = np.asarray(keep_kinds(list(declared.levels)))
        if len(set(labels.tolist())) < len(labels):
            raise ValueError(f"the levels in {name} must be distinct")
    elif complete is not None:
        labels = labels[np.bincount(observed.codes[complete], minlength=len(labels)) > 0]
    return Levels(name, labels, declared.contrasts)


def _complete_rows(values: Values, response: Response) -> "Array | None":
    """The rows that some response can use; None if that is all of them."""
    missing = _rows_with_nan(response.values, response.mask, np.all)
    for value in values.values():
        missing |= (
            value.observed.codes < 0
            if isinstance(value, Categories)
            else _rows_with_nan(value.values, value.gaps, np.any)
        )
    return ~missing if missing.any() else None


def _rows_with_nan(values: Any, mask: "Array | None", across: Any) -> Array:
    missing = np.isnan(np.asarray(values))
    missing = across(missing, axis=1) if missing.ndim == 2 else missing
    return np.asarray(missing if mask is None else missing | mask)


def _read_responses(factors: list[Factor], data: Frame, threads: int) -> Response:
    values = [factor.evaluate(data, threads, categorical=False) for factor in factors]
    parts = [value for value in values if isinstance(value, Numbers)]
    names = tuple(name for part in parts for name in part.names)
    if len(parts) == 1 and parts[0].values.ndim == 1:
        return Response(parts[0].values, parts[0].gaps, names)
    matrix, at = np.empty((len(names), len(data))), 0
    for part in parts:
        rows = matrix[at : (at := at + len(part.names))]
        rows[:] = np.asarray(part.values).T
        if part.gaps is not None:
            rows[:, part.gaps] = np.nan
    return Response(matrix.T, None, names)
