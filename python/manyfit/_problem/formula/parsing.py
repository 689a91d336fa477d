"""From a formula's tokens to its responses, terms and offsets. The grammar and the order of terms are Formulaic's."""

import math
from collections.abc import Hashable
from typing import NamedTuple

from manyfit._problem.formula import algebra
from manyfit._problem.formula.algebra import TermSet, terms_of
from manyfit._problem.formula.factor_table import FactorTable, ParsedFactor
from manyfit._problem.formula.tokens import (
    COMPARISONS,
    Token,
    Tokens,
    end_of_factor,
    shortened,
    spelled,
    split,
    tokenize,
    typed,
    unreadable,
)

_INTERCEPT: frozenset[Hashable] = frozenset()


class ParsedTerm(NamedTuple):
    factors: tuple[ParsedFactor, ...]
    scale: float

    @property
    def name(self) -> str:
        return ":".join(factor.text for factor in self.factors)


class Parsed(NamedTuple):
    responses: tuple[ParsedFactor, ...]  # none if they are given apart
    terms: tuple[ParsedTerm, ...]
    intercept: bool
    offsets: tuple[ParsedFactor, ...] = ()

    @property
    def predictors(self) -> list[ParsedFactor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    @property
    def right_side(self) -> list[ParsedFactor]:
        return [*self.predictors, *self.offsets]

    def one_by_one(self) -> "list[Parsed]":
        """The intercept and each term, as a formula of its own."""
        return [Parsed((), (), True)] * self.intercept + [Parsed((), (term,), False) for term in self.terms]


def parse(formula: str, table: FactorTable, sides: list[str]) -> Parsed:
    """`sides` are the columns that other arguments name, which a dot leaves out."""
    try:
        return _parse(formula, table, sides)
    except RecursionError:
        raise unreadable(formula, "its code is too long or too deeply nested; compute it as a column") from None
    except ValueError as error:
        odd = [name for name in table.data.names if name.strip() and name in formula and spelled(name) not in formula]
        name = max((name for name in odd if len(_loose_tokens(name)) != 1), key=len, default=None)
        if name is None:
            raise
        raise ValueError(f"{error}. To name the column {name!r}, write {spelled(name)}") from None


def _loose_tokens(name: str) -> Tokens:
    try:
        return tokenize(name)
    except ValueError:
        return ()


def _parse(formula: str, table: FactorTable, sides: list[str]) -> Parsed:
    *before, (_, right) = split(tokenize(formula), ("~",))
    if len(before) > 1:
        raise unreadable(formula, "it has more than one ~")
    left = before[0][1] if before else ()
    if [token[:2] for token in left] == [("word", ".")]:
        parsed = _RightSide(formula, table, None).read(right)
        responses = table.other_columns([*sides, *table.variables(parsed.right_side)])
        if not responses:
            raise unreadable(formula, "no column is left for the dot to stand for")
    else:
        responses = list(dict.fromkeys(_read_responses(formula, left, table))) if left else []
        parsed = _RightSide(formula, table, [*sides, *table.variables(responses)]).read(right)
    parsed = parsed._replace(responses=tuple(responses))
    _refuse_response_on_right(parsed, table)
    return parsed


def _refuse_response_on_right(parsed: Parsed, table: FactorTable) -> None:
    meanings = {table.meaning(key) for key in parsed.responses}
    for key in parsed.predictors:
        if table.meaning(key) in meanings:
            raise ValueError(f"the response {key.text} is on the right side of the formula too; take it out there")


def _read_responses(formula: str, tokens: Tokens, table: FactorTable) -> list[ParsedFactor]:
    if (listed := _listed_responses(formula, tokens, table)) is not None:
        return listed
    summands = [part for _, part in split(tokens, ("+",)) if part]
    has_constant = any([token.kind for token in part] == ["number"] for part in summands)
    if len(summands) > 1 and not has_constant and not any(token.kind in ("-", *COMPARISONS) for token in tokens):
        each = ", ".join(typed(formula, part) for part in summands)
        raise unreadable(
            formula,
            f"its left side could be one response or several; write I({typed(formula, tokens)}) for one, "
            f"or cbind({each}) for several",
        )
    return [_factor(formula, tokens, table, as_typed=True)]


def _listed_responses(formula: str, tokens: Tokens, table: FactorTable) -> list[ParsedFactor] | None:
    """None unless they are names and calls, joined by + alone."""
    parts = [part for _, part in split(tokens, ("+",))]
    parts = parts if parts[0] else parts[1:]
    for part in parts:
        is_bracket = len(part) == 1 and part[0].is_bracket
        if not is_bracket and not (part and _is_name(part[0], table) and end_of_factor(part, 0) == len(part)):
            return None
    responses = []
    for part in parts:
        if part[0].kind in ("(", "[") and part[0].inner:
            responses += _read_responses(formula, part[0].inner, table)
        elif _is_call_of("cbind", part, table):
            responses += [_bound_response(formula, own, table) for _, own in split(part[1].inner, (",",))]
        else:
            responses.append(_factor(formula, part, table))
    return responses


def _bound_response(formula: str, tokens: Tokens, table: FactorTable) -> ParsedFactor:
    """An argument of cbind()."""
    if len(tokens) > 2 and tokens[1].kind == "=":
        return table.renamed(formula, tokens[2:], tokens[0].text)
    if not tokens:
        raise unreadable(formula, "cbind() lacks an argument")
    return _factor(formula, tokens, table, as_typed=True)


def _factor(formula: str, tokens: Tokens, table: FactorTable, *, as_typed: bool = False) -> ParsedFactor:
    first = tokens[0]
    if len(tokens) == 1 and _is_name(first, table):
        return table.column(first.text)
    if len(tokens) == 1 and first.kind == "number":
        raise _stray_number(formula, first.text, table)
    return table.code(formula, first.inner if len(tokens) == 1 and first.kind == "{" else tokens, as_typed=as_typed)


def _is_name(token: Token, table: FactorTable) -> bool:
    """Digits alone are a number unless they are quoted, but a column such as 1e3 need not be."""
    if token.kind == "number":
        return "e" in token.text.lower() and token.text in table.data
    return token.kind in ("word", "quoted")


def _is_call_of(name: str, tokens: Tokens, table: FactorTable) -> bool:
    is_call = len(tokens) == 2 and tokens[0][:2] == ("word", name) and tokens[1].kind == "("
    return is_call and not table.is_callers_function(name)


def _stray_number(formula: str, text: str, table: FactorTable) -> ValueError:
    advice = f"write `{text}` for the column" if text in table.data else "wrap arithmetic in I(), as in I(2 * x)"
    return unreadable(formula, f"the number {text} is no term; {advice}")


class _RightSide:
    """Reads by recursive descent. Among a term's factors, text stands for a number that scales it."""

    def __init__(self, formula: str, table: FactorTable, not_in_dot: list[str] | None) -> None:
        self._formula, self._table, self._not_in_dot = formula, table, not_in_dot
        self._expansion = algebra.Expansion()
        self._offsets: set[ParsedFactor] = set()
        self._has_idle_removal = False  # of the intercept, in parentheses that do not hold it
        self._tokens: Tokens = ()
        self._at = 0

    def read(self, tokens: Tokens) -> Parsed:
        if any(token.kind == "|" for token in tokens):
            raise ValueError(
                f"the formula has several parts, split by |, which this estimator does not take: "
                f"{shortened(self._formula)!r}"
            )
        found = self._sum(tokens, terms_of(())) if tokens else terms_of(())
        intercept = found.pop(_INTERCEPT, None) is not None
        if intercept and self._has_idle_removal:
            self._table.cautions.append(
                "within parentheses, - 1 and 0 do not remove the intercept, as they do in R; move them outside"
            )
        terms = sorted(map(self._term, found.values()), key=lambda term: len(term.factors))
        if len({frozenset(term.factors) for term in terms}) < len(terms):
            raise self._error("a term comes twice, at different scales; wrap arithmetic in I(), as in I(x / 2)")
        offsets = [term for term in terms if self._offsets.intersection(term.factors)]
        if any(len(term.factors) > 1 or term.scale != 1 for term in offsets):
            raise self._error("an offset must be a term by itself, as in y ~ x + offset(z)")
        others = tuple(term for term in terms if term.factors[0] not in self._offsets)
        return Parsed((), others, intercept, tuple(term.factors[0] for term in offsets))

    def _term(self, parts: tuple[Hashable, ...]) -> ParsedTerm:
        factors = tuple(part for part in parts if isinstance(part, ParsedFactor))
        numbers = [part for part in parts if isinstance(part, str)]
        if not factors:
            raise _stray_number(self._formula, numbers[0], self._table)
        return ParsedTerm(factors, math.prod(map(float, numbers), start=1.0))

    def _error(self, cause: str) -> ValueError:
        return unreadable(self._formula, cause)

    def _take(self, *kinds: str) -> Token | None:
        if self._at == len(self._tokens) or self._tokens[self._at].kind not in kinds:
            return None
        self._at += 1
        return self._tokens[self._at - 1]

    def _sum(self, tokens: Tokens, terms: TermSet) -> TermSet:
        """Adds those of the tokens to `terms`."""
        around, is_outermost = (self._tokens, self._at), bool(terms)
        self._tokens, self._at = tokens, 0
        while True:
            is_removed = False
            while sign := self._take("+", "-"):
                is_removed ^= sign.kind == "-"
            if self._at < len(tokens) and tokens[self._at][:2] == ("number", "0"):
                self._at += 1
                part, is_removed = terms_of(()), not is_removed
            else:
                part = self._product()
            if is_removed:
                self._check_removal(part)
                self._has_idle_removal |= not is_outermost and _INTERCEPT in part and _INTERCEPT not in terms
            terms = algebra.remove(terms, part) if is_removed else algebra.add(terms, part)
            if self._at == len(tokens):
                break
            if tokens[self._at].kind not in ("+", "-"):
                raise self._unexpected()
        self._tokens, self._at = around
        return terms

    def _check_removal(self, terms: TermSet) -> None:
        for parts in filter(None, terms.values()):
            if self._offsets.intersection(self._term(parts).factors):
                raise self._error("an offset cannot be subtracted; put the sign inside, as in + offset(-z)")

    def _product(self) -> TermSet:
        terms = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            other = self._interaction()
            if operator.kind == "*":
                terms = self._expansion.cross(terms, other)
                continue
            outer, inner = (terms, other) if operator.kind == "/" else (other, terms)
            if not any(outer):
                raise self._error(f"{operator.text} nests terms and does not divide; write I(1 / x) for that")
            terms = self._expansion.nest(outer, inner)
        return terms

    def _interaction(self) -> TermSet:
        terms = self._power()
        while self._take(":"):
            terms = self._expansion.interact(terms, self._power())
        return terms

    def _power(self) -> TermSet:
        start = self._at
        base = self._atom()
        if not self._take("**", "^"):
            return base
        token = self._take("number", "(")
        exponent = "" if token is None else typed(self._formula, token.inner or [token])
        text = typed(self._formula, self._tokens[start : self._at])
        if not exponent.isdecimal() or int(exponent) < 1:
            raise self._error(
                "outside a call, ^ and ** give the order of interactions, a whole number from 1; for a power of a "
                "column, write I(x ** 0.5)"
            )
        if len(base) == 1 and int(exponent) > 1:
            self._table.cautions.append(f"{text} crosses a term with itself and changes nothing; I({text}) is a power")
        return self._expansion.power(base, int(exponent))

    def _atom(self) -> TermSet:
        tokens, start = self._tokens, self._at
        if start == len(tokens) or not tokens[start].is_operand or tokens[start].kind == "string":
            raise self._unexpected()
        token = tokens[start]
        self._at += 1
        if token.kind in ("(", "["):
            return self._bracket(token)
        if token[:2] == ("word", "."):
            if self._not_in_dot is None:
                raise self._error("a dot can stand on only one side")
            return terms_of(*([key] for key in self._table.other_columns(self._not_in_dot)))
        if token.kind == "number" and not _is_name(token, self._table):
            return terms_of([] if token.text == "1" else [token.text])
        if token.kind != "{":
            self._at = end_of_factor(tokens, start)
        own = tokens[start : self._at]
        if not _is_call_of("offset", own, self._table):
            return terms_of([_factor(self._formula, own, self._table)])
        key = self._table.renamed(self._formula, own[1].inner, typed(self._formula, own))
        self._offsets.add(key)
        return terms_of([key])

    def _bracket(self, token: Token) -> TermSet:
        kinds = {inner.kind for inner in token.inner}
        if kinds & COMPARISONS:  # as R reads it
            return terms_of([self._table.code(self._formula, token.inner, as_typed=True)])
        if kinds & {"|", "||"}:
            raise self._error("random terms such as (1 | g) are for manyfit.mixed")
        return self._sum(token.inner, {})

    def _unexpected(self) -> ValueError:
        if self._at == len(self._tokens):
            return self._error("a term is missing at the end of a sum")
        token = self._tokens[self._at]
        text = typed(self._formula, [token])
        if token.kind == "string":
            return self._error(f"the text {text} is no term; names of columns go in backticks")
        if token.is_operand:
            return self._error(f"an operator is missing before {text}")
        if token.kind in ("+", "-", "*", "/", ":", "^", "**", "%in%"):
            return self._error(f"{text} lacks a term on one side")
        return self._error(f"{text} is no operator on terms; code goes in I(), as in I(x > 0)")
