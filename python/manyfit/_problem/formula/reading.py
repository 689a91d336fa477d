"""From a formula and a frame to a design, its columns and the responses."""

from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.caller import caller
from manyfit._base.types import Array
from manyfit._problem.arrays import keep_kinds
from manyfit._problem.columns import Columns, Response
from manyfit._problem.formula.design import FormulaDesign, Values, evaluate_predictors
from manyfit._problem.formula.factors import Categories, Factor, Numbers
from manyfit._problem.formula.levels import Levels
from manyfit._problem.formula.parsing import Parsed, ParsedFactor, full_rank_products, parse
from manyfit._problem.frames import Frame


def read_formula(
    formula: str,
    data: Frame,
    sides: list[str],
    threads: int,
    *,
    design: "FormulaDesign | None" = None,
    scope: Mapping[str, Any] | None = None,
    levels: Mapping[str, Array] | None = None,
    build: bool = True,
) -> "tuple[FormulaDesign, Columns, Response]":
    """`sides` are the columns that other arguments name. They are loaded too, and a dot leaves them out.

    An earlier chunk's `design`, or the `levels` of some factors, may be given. Without `build`, X is left empty.
    """
    if design is None:
        parsed, factors = _read_factors(formula, data, sides, scope)
    else:
        parsed, factors = design.parsed, design.factors
    data.load(
        [*(name for factor in factors.values() for name in factor.variables), *(name for name in sides if name in data)]
    )
    response = _read_responses([factors[key] for key in parsed.responses], data, threads)
    values = evaluate_predictors(parsed, factors, data, threads, design)
    categorical = {key: value for key, value in values.items() if isinstance(value, Categories)}
    complete = _complete_rows(values, response) if categorical else None
    if design is None:
        known = {key: _learn_levels(key.text, value, complete, levels or {}) for key, value in categorical.items()}
        spanning = frozenset(
            key
            for key, value in values.items()
            if (value.declared.spans_intercept if isinstance(value, Categories) else value.redundant is not None)
        )
        design = FormulaDesign(formula, parsed, factors, known, full_rank_products(parsed, spanning), threads)
    return design, design.assemble(values, len(data), complete) if build else Columns([], [], 0, (), [], None), response


def formula_columns(formula: str, data: Frame, sides: list[str], scope: Mapping[str, Any]) -> tuple[set[str], bool]:
    """The columns in use, and whether every factor is just a column of numbers."""
    _, factors = _read_factors(formula, data, sides, scope)
    used = [*sides, *(name for factor in factors.values() for name in factor.variables)]
    data.load(used)
    return set(used), all(not key.is_code and data[key.text].kind in ("number", "boolean") for key in factors)


def _read_factors(
    formula: str, data: Frame, sides: list[str], scope: Mapping[str, Any] | None
) -> tuple[Parsed, dict[ParsedFactor, Factor]]:
    parsed = parse(formula, [name for name in data.names if name not in sides])
    if scope is None:
        frame = caller()[0]
        scope = ChainMap(dict(frame.f_locals), frame.f_globals)
    return parsed, {key: Factor.read(key, data, scope) for key in (*parsed.responses, *parsed.predictors)}


def _learn_levels(name: str, value: Categories, complete: "Array | None", given: Mapping[str, Array]) -> Levels:
    """As in R, a level that no complete row has is not one, unless C() lists it."""
    observed, declared = value.observed, value.declared
    if value.is_bare_text:
        observed.refuse_numbers(name)
    labels = observed.labels
    if declared.levels is not None:
        labels = np.asarray(keep_kinds(list(declared.levels)))
        if len(set(labels.tolist())) < len(labels):
            raise ValueError(f"the levels in {name} must be distinct")
    elif name in given:
        labels = given[name]
    elif complete is not None:
        labels = labels[np.bincount(observed.codes[complete], minlength=len(labels)) > 0]
    return Levels.coded(name, labels, declared.contrasts)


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
