"""The factors that a formula names, each resolved once against the frame and the caller's names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from manyfit._base.caller import callers_names
from manyfit._problem.formula.factors import Factor, refuse_callers_rows
from manyfit._problem.formula.tokens import Tokens, typed, unreadable
from manyfit._problem.frames import Frame

if TYPE_CHECKING:
    from manyfit._problem.formula.code.expression import Expression


class ParsedFactor(NamedTuple):
    text: str
    is_code: bool  # rather than the name of a column


class FactorTable:
    """Two spellings of one thing are one factor, under the name that came first."""

    def __init__(self, data: Frame, scope: Mapping[str, Any] | None) -> None:
        self.data, self._names = data, scope
        self.factors: dict[ParsedFactor, Factor] = {}
        self.cautions: list[str] = []  # warnings about what was read
        self._by_meaning: dict[Hashable, ParsedFactor] = {}

    @property
    def _scope(self) -> Mapping[str, Any]:
        if self._names is None:
            self._names = callers_names()
        return self._names

    def is_callers_function(self, name: str) -> bool:
        return callable(self._scope.get(name))

    def column(self, name: str) -> ParsedFactor:
        if name not in self.data:
            first = name.partition(".")[0]
            if first in self.data and hasattr(pd.Series, name.partition(".")[2].partition(".")[0]):
                raise ValueError(f"{self.data.argument} has no column {name!r}; for code, write I({name})")
            refuse_callers_rows(name, self.data, self._scope)
        self.data.require(name)
        return self._add(name, Factor(name, None))

    def other_columns(self, used: Iterable[str]) -> list[ParsedFactor]:
        """What a dot stands for."""
        left_out = set(used)
        return [self.column(name) for name in self.data.names if name not in left_out]

    def code(self, formula: str, tokens: Tokens, *, as_typed: bool) -> ParsedFactor:
        expression = self._expression(formula, tokens, typed(formula, tokens) if as_typed else None)
        return self._add(expression.meaning, Factor(expression.text, expression))

    def renamed(self, formula: str, tokens: Tokens, name: str) -> ParsedFactor:
        """Code under a name of its own, which stays apart from the same code elsewhere."""
        expression = self._expression(formula, tokens, name)
        return self._add((name, expression.meaning), Factor(name, expression))

    def meaning(self, key: ParsedFactor) -> Hashable:
        expression = self.factors[key].expression
        return key.text if expression is None else expression.meaning

    def variables(self, keys: Iterable[ParsedFactor]) -> list[str]:
        return [name for key in keys for name in self.factors[key].variables]

    def _expression(self, formula: str, tokens: Tokens, name: str | None) -> "Expression":
        from manyfit._problem.formula.code.names import read_code

        if not tokens:
            raise unreadable(formula, f"{name or 'a pair of brackets'} is empty")
        try:
            return read_code(tokens, typed(formula, tokens), name, self.data, self._scope, self.cautions)
        except SyntaxError as error:
            raise unreadable(formula, error.msg) from None

    def _add(self, meaning: Hashable, factor: Factor) -> ParsedFactor:
        if meaning not in self._by_meaning:
            key = self._by_meaning[meaning] = ParsedFactor(factor.text, factor.expression is not None)
            if self.factors.setdefault(key, factor) is not factor:
                raise ValueError(f"two different parts of the formula would both be called {factor.text}")
        return self._by_meaning[meaning]
