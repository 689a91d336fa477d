"""Runs a factor's code, giving each of Formulaic's stateful transforms what it learnt from the fitted rows.

Formulaic's own `stateful_eval` will not do. Of two equal calls it gives a state to only one, so the other learns again
from new rows; it fails on quotes in a call; and it hides every name from lambdas and comprehensions.
"""

import ast
from collections import Counter
from functools import lru_cache, partial
from types import CodeType
from typing import Any

_WITH_STATE = "__with_state__"


def run(code: str, scope: dict[str, Any], states: dict[str, Any]) -> Any:
    """`states` are by the text of each call, and those that are new are added."""
    visits = Counter[int]()

    def with_state(function: Any, text: str, site: int) -> Any:
        if not getattr(function, "__is_stateful_transform__", False):
            return function
        visits[site] += 1  # in a loop, one call meets other data each time
        return partial(function, _state=states.setdefault(text if visits[site] == 1 else f"{text} {visits[site]}", {}))

    return eval(_compiled(code), scope | {_WITH_STATE: with_state})


@lru_cache(maxsize=256)
def _compiled(code: str) -> CodeType:
    tree = ast.parse(code, mode="eval")
    calls = [(node, ast.unparse(node)) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for site, (call, text) in enumerate(calls):
        call.func = ast.Call(ast.Name(_WITH_STATE, ast.Load()), [call.func, ast.Constant(text), ast.Constant(site)], [])
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
