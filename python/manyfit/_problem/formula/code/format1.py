"""Code in files of format 1. Their coefficients were fitted to its values under these rules, so it keeps them.

Booleans are NumPy's, categories are plain labels, and the operators and functions are Python's and Formulaic's own.
"""

import ast
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from manyfit._problem.formula.code.as_factor import AsFactor
from manyfit._problem.formula.code.calls import Trace
from manyfit._problem.formula.code.column_types import as_series
from manyfit._problem.formula.code.expression import Expression, Outcome
from manyfit._problem.formula.code.functions import BUILT_IN
from manyfit._problem.formula.code.values import any_missing, plain, with_gaps
from manyfit._problem.formula.factors import Groups
from manyfit._problem.frames import Frame

_WITH_STATE = "__with_state__"


def _as_number(value: Any) -> Any:
    """The stored code has this around the operands of + and -."""
    return value * 1.0 if getattr(getattr(value, "dtype", None), "kind", None) == "b" else value


def _days(times: Any) -> Any:
    series = pd.Series(times)
    return BUILT_IN["days"](pd.to_datetime(series) if series.dtype.kind == "O" else series)


_FUNCTIONS = BUILT_IN | {"__number__": _as_number, "days": _days}
_FUNCTIONS |= {name: TRANSFORMS[name] for name in ("log", "lag", "bs", "cr", "cs", "cc", "poly")}


@dataclass
class Format1Expression(Expression):
    compared: list[str] = field(default_factory=list)  # the aliases whose missing rows are missing in the result

    __reduce__ = Expression.__reduce__

    @property
    def oldest_version(self) -> int:
        return 1

    def may_differ_from(self, other: Expression) -> bool:
        """Arithmetic on numbers is the same under both rules."""
        if isinstance(other, Format1Expression) or self.level_column is not None:
            return False
        compares = any(isinstance(node, ast.Compare) for node in ast.walk(ast.parse(self.code)))
        return compares or any(own.kind != "numbers" for own in other.types.values())

    def state(self) -> dict[str, Any]:
        state = super().state() | {"compared": self.compared}
        return {name: value for name, value in state.items() if name not in ("types", "series")}

    @classmethod
    def from_state(cls, state: dict[str, Any], trust: bool) -> Expression:
        expression = super().from_state(state, trust)
        assert isinstance(expression, cls)
        expression.compared = state["compared"]
        return expression

    def _run(self, names: dict[str, Any], data: Frame, groups: Groups) -> Outcome:
        columns = {
            alias: data[name] if raw else plain(as_series(data[name])) for alias, (name, raw) in self.aliases.items()
        }
        visits = Counter[int]()

        def with_state(function: Any, text: str, site: int) -> Any:
            if not getattr(function, "__is_stateful_transform__", False):
                return function
            visits[site] += 1
            key = text if visits[site] == 1 else f"{text} {visits[site]}"
            return partial(function, _state=self.states.setdefault(key, {}))

        tree = ast.parse(self.code, mode="eval")
        calls = [(node, ast.unparse(node)) for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for site, (call, text) in enumerate(calls):
            arguments = [call.func, ast.Constant(text), ast.Constant(site)]
            call.func = ast.Call(ast.Name(_WITH_STATE, ast.Load()), arguments, [])
        code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
        value = eval(code, _FUNCTIONS | names | columns | {_WITH_STATE: with_state})
        if (gaps := any_missing(columns[alias] for alias in self.compared)).any():
            value = _with_gaps(value, gaps)
        return Outcome(value, Trace(np.zeros(len(data), bool)))


def _with_gaps(value: Any, gaps: Any) -> Any:
    if isinstance(value, AsFactor):
        return value._replace(data=with_gaps(value.data, gaps))
    inner = getattr(value, "__wrapped__", value)
    if isinstance(inner, dict):
        inner = {key: with_gaps(own, gaps) for key, own in inner.items()}
    else:
        inner = with_gaps(inner if isinstance(inner, pd.Series | pd.DataFrame) else np.asarray(inner), gaps)
    metadata = getattr(value, "__formulaic_metadata__", None)
    return inner if metadata is None else type(value)(inner, metadata=metadata)
