"""The terms of a formula, and how each of their factors must be coded."""

from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd
from formulaic import Formula, SimpleFormula, model_matrix
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Term


class ParsedFactor(NamedTuple):
    text: str
    is_code: bool  # rather than the name of a column


class ParsedTerm(NamedTuple):
    factors: tuple[ParsedFactor, ...]
    scale: float

    @property
    def name(self) -> str:
        return ":".join(factor.text for factor in self.factors)


class Parsed(NamedTuple):
    responses: tuple[ParsedFactor, ...]
    terms: tuple[ParsedTerm, ...]
    intercept: bool

    @property
    def predictors(self) -> list[ParsedFactor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))


def parse(formula: str, available: list[str]) -> Parsed:
    """`available` are the columns that a dot may stand for."""
    return _parse(formula, tuple(available) if "." in formula else ())


@lru_cache(maxsize=64)
def _parse(formula: str, available: tuple[str, ...]) -> Parsed:
    try:
        parsed: Any = Formula(formula, _context={"__formulaic_variables_available__": available})
        operators = [token.token for token in tokenize(formula) if token.kind and token.kind.value == "operator"]
    except (FormulaicError, SyntaxError) as error:
        hint = " Random terms such as (1 | g) are for manyfit.mixed." if "Operator `|" in str(error) else ""
        raise ValueError(f"could not read the formula {formula!r}: {str(error).splitlines()[0]}{hint}") from None
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not left:
        raise ValueError(f"the formula must have a response, as in 'y ~ x'; got {formula!r}")
    if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula):
        raise ValueError(f"the formula has several parts, split by |, which this estimator does not take: {formula!r}")
    responses = [_read_term(term) for term in left]
    if set("".join(operators).partition("~")[0]) - {"+"} or not all(term.factors for term in responses):
        raise ValueError(f"the left side of {formula!r} may only list responses with +; wrap arithmetic in I()")
    terms = [_read_term(term) for term in right]
    return Parsed(
        tuple(term.factors[0] for term in responses),
        tuple(term for term in terms if term.factors),
        any(not term.factors for term in terms),
    )


def _read_term(term: Any) -> ParsedTerm:
    factors, scale = [], 1.0
    for factor in term.factors:
        if factor.eval_method.value == "literal":
            scale *= float(factor.expr)
        else:
            factors.append(ParsedFactor(factor.expr, factor.eval_method.value == "python"))
    return ParsedTerm(tuple(factors), scale)


# A product of factors, each with whether it must leave out the constant.
Product = tuple[tuple[ParsedFactor, bool], ...]


@lru_cache(maxsize=64)
def full_rank_products(parsed: Parsed, spanning: frozenset[ParsedFactor]) -> list[list[Product]]:
    """For each term, the products that add it to the earlier ones without redundancy.

    That depends only on which factors span the constant, so Formulaic works it out on a frame of two rows.
    """
    if not spanning:
        return [[tuple((factor, False) for factor in term.factors)] for term in parsed.terms]
    factors = parsed.predictors
    names = {factor: f"f{i}" for i, factor in enumerate(factors)}
    data = pd.DataFrame({names[f]: pd.Categorical([0, 1]) if f in spanning else [0.0, 1.0] for f in factors})
    terms = [Term([Factor("1", eval_method="literal")])] * parsed.intercept
    terms += [Term([Factor(names[factor], eval_method="lookup") for factor in term.factors]) for term in parsed.terms]
    matrix: Any = model_matrix(SimpleFormula(terms, _ordering="none"), data, context={}, output="numpy")
    return [
        [tuple((factors[int(part.factor.expr[1:])], part.reduced) for part in product.factors) for product in term[1]]
        for term in matrix.model_spec.structure[parsed.intercept :]
    ]
