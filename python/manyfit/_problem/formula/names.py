"""Resolves the names in a formula's code."""

import ast
import builtins
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from manyfit._problem.formula.transforms import AS_NUMBER, BUILT_IN
from manyfit._problem.frames import Frame

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


class Names(ast.NodeTransformer):
    """Gives each column an alias, and captures what else the code needs from the caller.

    A name that is called is never a column. Any other is a column first, then the caller's, then built in.
    """

    def __init__(self, text: str, data: Frame, scope: Mapping[str, Any]) -> None:
        self._data, self._scope = data, scope
        self.aliases: dict[str, tuple[str, bool]] = {}  # to the column, and whether C() takes it as it is
        self.compared: list[str] = []
        self.captured: dict[str, Any] = {}
        tree = ast.parse(_QUOTED.sub(lambda match: match[1] or f"Q({match[2]!r})", text).strip(), mode="eval")
        self._local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        self._local |= {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self._values: list[str] = []
        self.tree = self.visit(tree)
        if not self.aliases:  # an array of the caller's would be the wrong rows in predict
            data.require(self._values[-1] if self._values else text)

    def _alias(self, column: str, *, raw: bool = False) -> ast.Name:
        self._data.require(column)
        alias = next((a for a, known in self.aliases.items() if known == (column, raw)), f"__column{len(self.aliases)}")
        self.aliases[alias] = (column, raw)
        return ast.Name(alias, ast.Load())

    def _column_in(self, node: ast.AST) -> str | None:
        match node:
            case ast.Name(id=name) if name in self._data and name not in self._local:
                return name
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name
        return None

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = node.id
        if self._column_in(node) is not None:
            return self._alias(name)
        if name not in self._local:
            self._values.append(name)
            if name in self._scope:
                value = self._scope[name]
                self.captured[name] = value.to_numpy() if isinstance(value, pd.Series) else value
            elif name not in BUILT_IN and not hasattr(builtins, name):
                self._data.require(name)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (column := self._column_in(node)) is not None:
            return self._alias(column)
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name = node.func.id
        if name not in ("C", "I") and callable(self._scope.get(name)):
            self.captured[name] = self._scope[name]
        elif name not in BUILT_IN and name not in self._local and not hasattr(builtins, name):
            raise ValueError(f"the formula calls {name}(), which is neither built in nor defined where it is used")
        level_column = self._column_in(node.args[0]) if name == "C" and node.args else None
        first = [] if level_column is None else [self._alias(level_column, raw=True)]
        node.args = [*first, *map(self.visit, node.args[len(first) :])]
        node.keywords = list(map(self.visit, node.keywords))
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        operands: list[ast.AST] = [node.left, *node.comparators]
        for operand in operands:  # but not under a method, which may fill the gaps
            if isinstance(operand, ast.Name) and operand.id in self.aliases:
                self.compared.append(operand.id)
            elif not isinstance(operand, ast.Call) or not isinstance(operand.func, ast.Attribute):
                operands.extend(ast.iter_child_nodes(operand))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub):
            node.left, node.right = (
                ast.Call(ast.Name(AS_NUMBER, ast.Load()), [side], []) for side in (node.left, node.right)
            )
        return node
