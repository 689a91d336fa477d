"""Compiles a factor's code so that each operator, call, attribute and subscript in it goes through an `Evaluation`."""

import ast
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

ROWS = "__rows__"  # the evaluation of all that involves a column
CONSTANTS = "__constants__"  # and of the rest, which is the caller's and keeps the caller's index
SLICES = {"__slices__": np.s_}  # for the scope
_ACCESSORS = ("str", "dt", "cat")


@lru_cache(maxsize=256)
def compiled(code: str) -> CodeType:
    tree = ast.parse(code, mode="eval")
    tree.body = _Routing(tree.body).routed(tree.body)
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _hook(evaluation: str, method: str, *arguments: ast.expr | str) -> ast.Call:
    function = ast.Attribute(ast.Name(evaluation, ast.Load()), method, ast.Load())
    return ast.Call(function, [ast.Constant(own) if isinstance(own, str) else own for own in arguments], [])


class _Routing(ast.NodeTransformer):
    def __init__(self, root: ast.expr) -> None:
        nodes = list(ast.walk(root))
        local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        self._involves_rows: set[ast.AST] = set()
        for node in reversed(nodes):  # each after all that is within it
            is_column = isinstance(node, ast.Name) and (node.id.startswith("__column") or node.id in local)
            if is_column or not self._involves_rows.isdisjoint(ast.iter_child_nodes(node)):
                self._involves_rows.add(node)
        self._evaluation = ROWS

    def visit(self, node: ast.AST) -> ast.AST:
        is_value = isinstance(node, ast.expr) and not isinstance(node, ast.Constant | ast.Slice | ast.Starred)
        is_collection = isinstance(node, ast.List | ast.Tuple)  # which may hold slices
        if self._evaluation == CONSTANTS or not is_value or is_collection or node in self._involves_rows:
            routed: ast.AST = super().visit(node)
            return routed
        self._evaluation = CONSTANTS
        constant = super().visit(node)
        self._evaluation = ROWS
        return _hook(ROWS, "from_caller", constant)

    def routed(self, node: ast.expr) -> ast.expr:
        visited = self.visit(node)
        assert isinstance(visited, ast.expr)
        return visited

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return _hook(
            self._evaluation, "binary", type(node.op).__name__, self.routed(node.left), self.routed(node.right)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return _hook(self._evaluation, "unary", type(node.op).__name__, self.routed(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        names = " ".join(type(operator).__name__ for operator in node.ops)
        is_gap_test = isinstance(node.left, ast.Name) and ast.dump(node.left) == ast.dump(node.comparators[0])
        method = "compare_with_itself" if is_gap_test else "compare"
        return _hook(self._evaluation, method, names, *map(self.routed, [node.left, *node.comparators]))

    def _visit_comprehension(self, node: ast.ListComp | ast.GeneratorExp) -> ast.AST:
        """``[... for a, b in zip(x, z)]`` becomes a function of x and z."""
        loop = node.generators[0]
        if self._evaluation == CONSTANTS or len(node.generators) > 1 or loop.ifs:
            return self.generic_visit(node)
        match loop.iter:
            case ast.Call(func=ast.Name(id="zip"), args=iterables, keywords=[]):
                function = "lambda *__each: [0 for _ in zip(*__each)]"
            case _:
                function, iterables = "lambda __each: [0 for _ in __each]", [loop.iter]
        template: Any = ast.parse(function, mode="eval").body
        template.body.elt, template.body.generators[0].target = self.routed(node.elt), loop.target
        call = _hook(ROWS, "comprehension", template, *map(self.routed, iterables))
        return call if isinstance(node, ast.ListComp) else ast.Call(ast.Name("iter", ast.Load()), [call], [])

    visit_ListComp = visit_GeneratorExp = _visit_comprehension

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        index = ast.Subscript(ast.Name(next(iter(SLICES)), ast.Load()), self.routed(node.slice), ast.Load())
        return _hook(self._evaluation, "item", self.routed(node.value), index)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return _hook(self._evaluation, "attribute", *self._owner_and_path(node))

    def _owner_and_path(self, node: ast.Attribute) -> tuple[ast.expr, str]:
        """For ``g.str.upper``, these are ``g`` and ``"str.upper"``."""
        if isinstance(node.value, ast.Attribute) and node.value.attr in _ACCESSORS:
            return self.routed(node.value.value), f"{node.value.attr}.{node.attr}"
        return self.routed(node.value), node.attr

    def visit_Call(self, node: ast.Call) -> ast.AST:
        text = ast.unparse(node)  # under which a transform's state is kept
        if isinstance(node.func, ast.Attribute):
            call = _hook(self._evaluation, "method", text, *self._owner_and_path(node.func))
        else:
            function = node.func if isinstance(node.func, ast.Name) else self.routed(node.func)
            call = _hook(self._evaluation, "call", text, function)
        call.args += map(self.routed, node.args)
        call.keywords = [ast.keyword(own.arg, self.routed(own.value)) for own in node.keywords]
        return call
