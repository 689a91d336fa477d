"""Resolves the names in a formula's code."""

import ast
import builtins
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from manyfit._problem.formula.code.expression import Expression
from manyfit._problem.formula.code.functions import BUILT_IN, FROM_R, is_replaced
from manyfit._problem.formula.code.spelling import Spelling, carets_may_be_logical
from manyfit._problem.formula.factors import refuse_callers_rows
from manyfit._problem.formula.tokens import Tokens
from manyfit._problem.frames import Frame

_FACTOR_FUNCTIONS = ("C", "factor", "as_factor", "ordered", "as_ordered", "relevel")
_LAG_FUNCTIONS = ("lag", "lead", "diff")
_ONLY_AS_TERM = {
    "offset": "offset() must be a term by itself, as in y ~ x + offset(z)",
    "Q": "Q() takes one quoted name",
}
_MOST_KEPT = 256
_READ: dict[Hashable, Expression] = {}


def read_code(
    tokens: Tokens, text: str, name: str | None, data: Frame, scope: Mapping[str, Any], cautions: list[str]
) -> Expression:
    """Without a `name`, Python is named by its standard spacing, and anything of R's by the `text` as it was typed."""
    # Reading is a good part of a small fit. Code that takes nothing from the caller reads as it did the last time.
    words = _words(tokens)
    if words is None or data.index_levels or any(word in scope and not _is_data(scope[word]) for word in words):
        return _read_code(tokens, text, name, data, scope, cautions)
    key = text, name, tuple((word in data, word in scope) for word in words)
    if (known := _READ.get(key)) is None:
        count, known = len(cautions), _read_code(tokens, text, name, data, scope, cautions)
        if known.captured or len(cautions) > count:
            return known
        if len(_READ) >= _MOST_KEPT:
            _READ.clear()
        _READ[key] = known
    for column in known.variables:
        data.require(column)
    return Expression(known.text, known.code, known.aliases, known.level_column, {})


def _words(tokens: Tokens) -> list[str] | None:
    """None if any is not plain, or if a ^ makes the types of the columns matter."""
    words = []
    for token in tokens:
        inner = _words(token.inner) if token.inner else []
        if inner is None or token.kind == "^" or (token.kind in ("word", "string") and not token.text.isidentifier()):
            return None
        words += [token.text] if token.kind == "word" else inner
    return words if all(map(str.isascii, words)) else None


def _is_data(value: Any) -> bool:
    return not callable(value) and not isinstance(value, ModuleType)


def _read_code(
    tokens: Tokens, text: str, name: str | None, data: Frame, scope: Mapping[str, Any], cautions: list[str]
) -> Expression:
    spelling = Spelling(tokens, text, data, caret_is_power=False)
    if spelling.has_caret and not carets_may_be_logical(spelling.tree, _Names(spelling, data, scope).may_be_logical):
        spelling = Spelling(tokens, text, data, caret_is_power=True)
        spelling.is_from_r = True
    standard = _standard_text(spelling)
    names = _Names(spelling, data, scope)
    tree = names.visit(spelling.tree)
    cautions += names.cautions
    cautions += [f"{word} in {text} is Python's constant; write `{word}` for the column" for word in spelling.hidden]
    if not names.aliases:
        for value in names.values[-1:]:
            refuse_callers_rows(value, data, scope)
            data.require(value)
        raise ValueError(f"{text} in the formula uses no column")
    if name is None:
        name = text if spelling.is_from_r or names.is_from_r else standard
    return Expression(name, ast.unparse(tree), names.aliases, names.level_column(tree), names.captured)


def _standard_text(spelling: Spelling) -> str:
    placeholders = spelling.placeholders
    found = [node for node in ast.walk(spelling.tree) if isinstance(node, ast.Name) and node.id in placeholders]
    originals = [node.id for node in found]
    for node in found:
        token = placeholders[node.id]
        node.id = f"`{token.text}`" if token.kind == "quoted" else token.text
    text = ast.unparse(spelling.tree)
    for node, original in zip(found, originals, strict=True):
        node.id = original
    return text


class _Names(ast.NodeTransformer):
    """Gives each column an alias, and captures what else the code needs from the caller.

    A name that is called is never a column. Any other is a column first, then the caller's, then built in.
    """

    def __init__(self, spelling: Spelling, data: Frame, scope: Mapping[str, Any]) -> None:
        self._data, self._scope, self._placeholders = data, scope, spelling.placeholders
        self._local: list[str] = []  # of the lambdas and comprehensions around the node in hand
        self._uses_other_columns = any(
            isinstance(node, ast.Name) and (node.id in self._placeholders or data.has_column(node.id))
            for node in (ast.walk(spelling.tree) if data.index_levels else ())
        )
        self.aliases: dict[str, tuple[str, bool]] = {}  # to the column, and whether it is taken as labels
        self.captured: dict[str, Any] = {}
        self.values: list[str] = []  # the other names that are not called
        self.cautions: list[str] = []
        self.is_from_r = False

    def may_be_logical(self, name: str) -> bool:
        if (column := self._column_in(ast.Name(name))) is not None:
            return self._data.may_be_boolean(column)
        if name in self._scope:
            return isinstance(value := self._scope[name], bool) or not isinstance(value, int | float | np.number)
        return name in ("I", "Q", "is_na", "ifelse", "lag", "lead", "TRUE", "FALSE") or name not in BUILT_IN

    def level_column(self, tree: ast.expr) -> str | None:
        """The column whose labels are the levels, if the code only says how to code them."""
        match tree:
            case ast.Call(func=ast.Name(id=name), args=[first, *rest]) if self._is_built_in(name, _FACTOR_FUNCTIONS):
                relabels = name not in ("C", "relevel") and (rest or tree.keywords)
                if not relabels and isinstance(first, ast.Name) and first.id in self.aliases:
                    return self.aliases[first.id][0]
                return None if relabels else self.level_column(first)
        return None

    def _is_built_in(self, name: str, among: Iterable[str]) -> bool:
        return name in among and name not in self.captured and name not in self._local

    def _alias(self, column: str, *, raw: bool = False) -> ast.Name:
        self._data.require(column)
        alias = next((a for a, known in self.aliases.items() if known == (column, raw)), f"__column{len(self.aliases)}")
        self.aliases[alias] = (column, raw)
        return ast.Name(alias, ast.Load())

    def _column_in(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(id=name) if name in self._placeholders:
                token = self._placeholders[name]
                is_local = token.kind == "word" and unicodedata.normalize("NFKC", token.text) in self._local
                return None if is_local else token.text
            case ast.Name(id=name) if name in self._data and name not in self._local:
                return None if self._hides_index_level(name) else name
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name
        return None

    def _hides_index_level(self, name: str) -> bool:
        """A constant of the caller's does, in code that could be evaluated without the index."""
        hides = self._uses_other_columns and not self._data.has_column(name) and np.isscalar(self._scope.get(name))
        if hides:
            self.cautions.append(f"{name} in the formula is your variable; write `{name}` for the level of the index")
        return hides

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (column := self._column_in(node)) is not None:
            return self._alias(column)
        if node.id in self._placeholders:
            node.id = unicodedata.normalize("NFKC", self._placeholders[node.id].text)
        if node.id not in self._local:
            self.values.append(node.id)
            if not self._finds(node.id, is_called=False):
                self._data.require(node.id)
        return node

    def _finds(self, name: str, *, is_called: bool) -> bool:
        """Whether the name is the caller's, which is then captured, or built in."""
        if name in self._scope:
            value = self._scope[name]
            if not is_called or (callable(value) and name not in ("C", "I")):
                if not is_replaced(name, value):
                    self.captured[name] = value
                return True
        self.is_from_r |= name in FROM_R
        return name in BUILT_IN or hasattr(builtins, name)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id not in self._local:
            name = node.value.id
            known = self._scope.get(name, BUILT_IN.get(name))
            if (isinstance(known, ModuleType) or name == "contr") and hasattr(known, node.attr):
                self._finds(name, is_called=False)  # a column called np does not hide np.log
                return node
            is_known = name in self._data or name in self._scope or name in BUILT_IN or name in self._placeholders
            if not is_known and not hasattr(builtins, name):
                if name == "pd":
                    raise ValueError("the formula uses pd, which is not defined where it is used; import pandas as pd")
                self._data.require(f"{name}.{node.attr}")
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (column := self._column_in(node)) is not None:
            return self._alias(column)
        name = ""
        if isinstance(node.func, ast.Name):
            name = node.func.id
            if name not in self._local and not self._finds(name, is_called=True):
                raise self._unknown_function(self._placeholders[name].text if name in self._placeholders else name)
        else:
            node.func = self.visit(node.func)
        takes_labels = self._is_built_in(name, _FACTOR_FUNCTIONS)
        is_lag = self._is_built_in(name, _LAG_FUNCTIONS)
        node.args = [
            self._labels(own, by_text=at > 0) if (takes_labels and at == 0) or (is_lag and at == 2) else self.visit(own)
            for at, own in enumerate(node.args)
        ]
        for argument in node.keywords:
            if argument.arg in self._placeholders:
                argument.arg = self._placeholders[argument.arg].text
            is_key = is_lag and argument.arg == "by"
            argument.value = self._labels(argument.value, by_text=True) if is_key else self._option(argument.value)
        self.is_from_r |= name == "log" and len(node.args) + len(node.keywords) > 1 and name not in self.captured
        return node

    def _unknown_function(self, name: str) -> ValueError:
        advice = f"; write np.{name}() for NumPy's" if isinstance(getattr(np, name, None), np.ufunc) else ""
        return ValueError(
            _ONLY_AS_TERM.get(name)
            or f"the formula calls {name}(), which is neither built in nor defined where it is used{advice}"
        )

    def _labels(self, node: ast.expr, *, by_text: bool) -> Any:
        """A column that is wanted for its labels is passed as it is, since as numbers large ones would merge."""
        if by_text and isinstance(node, ast.List | ast.Tuple):
            node.elts = [self._labels(item, by_text=True) for item in node.elts]
            return node
        if by_text and isinstance(node, ast.Constant) and isinstance(node.value, str):
            return self._alias(node.value, raw=True)
        column = self._column_in(node)
        return self.visit(node) if column is None else self._alias(column, raw=True)

    def _option(self, node: ast.expr) -> Any:
        """R's T and F are known only as the values of named arguments; elsewhere they are likelier to be slips."""
        name = node.id if isinstance(node, ast.Name) else None
        if name in ("T", "F") and not (name in self._data or name in self._scope or name in self._local):
            self.is_from_r = True
            return ast.Constant(name == "T")
        return self.visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        self._refuse_functions([node.left, node.right])
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        self._refuse_functions([node.left, *node.comparators])
        return node

    def _refuse_functions(self, operands: list[ast.expr]) -> None:
        """An operand such as `sd` or `id` was meant to be a column."""
        for name in (own.id for own in operands if isinstance(own, ast.Name)):
            known = name in self.captured or name in self._local
            if not known and callable(BUILT_IN.get(name, getattr(builtins, name, None))):
                self._data.require(name)

    def visit_Lambda(self, node: ast.Lambda) -> ast.AST:
        node.args = self.visit(node.args)
        outer = self._local
        self._local = [*outer, *(own.arg for own in ast.walk(node.args) if isinstance(own, ast.arg))]
        node.body = self.visit(node.body)
        self._local = outer
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        if node.arg in self._placeholders:
            node.arg = unicodedata.normalize("NFKC", self._placeholders[node.arg].text)
        return node

    def visit_NamedExpr(self, node: ast.NamedExpr) -> ast.AST:
        node.value = self.visit(node.value)
        self._local = [*self._local, node.target.id]
        return node

    def _visit_comprehension(self, node: ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp) -> ast.AST:
        outer = self._local
        for loop in node.generators:
            loop.iter = self.visit(loop.iter)
            self._local = [*self._local, *(own.id for own in ast.walk(loop.target) if isinstance(own, ast.Name))]
            loop.ifs = list(map(self.visit, loop.ifs))
        for field in ("key", "value") if isinstance(node, ast.DictComp) else ("elt",):
            setattr(node, field, self.visit(getattr(node, field)))
        self._local = outer
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _visit_comprehension
