"""One run of a factor's code. Compiled code calls these methods in place of Python's operators and calls."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from manyfit._problem.formula.code import operators, vocabulary
from manyfit._problem.formula.code.calls import Calls
from manyfit._problem.formula.code.functions import if_else
from manyfit._problem.formula.code.operators import LOGICAL_OPERATORS, OPERATORS
from manyfit._problem.formula.code.values import floats, is_array, kind_of, like, missing, plain, with_gaps

_COMPARING_METHODS = {"eq": "Eq", "ne": "NotEq", "lt": "Lt", "le": "LtE", "gt": "Gt", "ge": "GtE"}
_TAKE_LABELS = ("isin", "map", "replace")
_BETWEEN = {"both": "LtE LtE", "left": "LtE Lt", "right": "Lt LtE", "neither": "Lt Lt"}


class Evaluation(Calls):
    def from_caller(self, value: Any) -> Any:
        self.trace.is_opaque |= self.rows.has_all_rows(value) or isinstance(value, list)
        return self.rows.from_caller(value)

    def binary(self, name: str, left: Any, right: Any) -> Any:
        if name == "MatMult" and self.rows.is_other(right):  # coefficients, which are as many as the rows by chance
            right = right.to_numpy()
        left, right = self.operands([left, right])
        if name == "BitXor" and not kind_of(left) == kind_of(right) == "booleans":
            name = "Pow"
        return self._operate(name, [left, right])

    def unary(self, name: str, operand: Any) -> Any:
        if name == "Not" or (name == "Invert" and isinstance(operand, bool)):
            return not operand
        return self._operate(name, self.operands([operand]))

    def _operate(self, name: str, operands: list[Any]) -> Any:
        if not any(map(is_array, operands)):
            return OPERATORS[name][1](*(bool(own) if isinstance(own, np.bool_) else own for own in operands))
        if name in LOGICAL_OPERATORS:
            return operators.combine_logically(name, operands)
        self.trace.is_opaque |= name == "MatMult"
        return self.counting_gaps(operators.arithmetic(name, operands), operands)

    def compare(self, names: str, *operands: Any) -> Any:
        results = [self._compare(name, *pair) for name, pair in zip(names.split(), pairwise(operands), strict=True)]
        return reduce(lambda left, right: self._operate("BitAnd", [left, right]), results)

    compare_with_itself = compare  # ``v == v``, under a name that shows in a lambda's code as a test for gaps

    def _compare(self, name: str, left: Any, right: Any) -> Any:
        if name in ("In", "NotIn") and is_array(left):
            among = operators.is_among(self.operands([self.narrow.as_printed(left)])[0], right)
            return among if name == "In" else self._operate("Invert", [among])
        if name in ("In", "NotIn") and isinstance(left, pd.Timestamp) and left == left.normalize():
            return (left in right or left.date() in right) == (name == "In")
        if name in ("In", "NotIn", "Is", "IsNot"):
            return OPERATORS[name][1](left, right)
        left, right = self.operands(
            [self.narrow.in_precision_of(right, left), self.narrow.in_precision_of(left, right)]
        )
        is_by_row = is_array(left) or is_array(right)
        return operators.compare(name, left, right) if is_by_row else OPERATORS[name][1](left, right)

    def item(self, owner: Any, index: Any) -> Any:
        self.trace.is_opaque = True
        owner, index = self.rows.labelled(owner), self.narrow.as_printed(index)
        parts = self.rows.labelled(index if isinstance(index, tuple) else (index,))
        parts = tuple(own.fillna(False).astype(bool) if _is_nullable_boolean(own) else own for own in parts)
        if isinstance(owner, pd.Series) and isinstance(index, int) and owner.index.dtype.kind not in "iu":
            return owner.iloc[index]
        if len(parts) == 1 and isinstance(parts[0], pd.Series) and kind_of(parts[0]) != "booleans":
            return self._look_up(owner, parts[0])
        keys = tuple(map(plain, parts))
        return self.rows.returned(owner[keys if isinstance(index, tuple) else keys[0]], keys)

    def _look_up(self, table: Any, keys: Any) -> Any:
        """``table[keys]``, which is missing where a key is."""
        gaps = missing(keys)
        if not gaps.any() or gaps.all():
            return self.rows.returned(table[plain(keys)], [keys])
        keys = plain(keys.ffill().bfill())
        return with_gaps(self.rows.returned(table[keys], [keys]), gaps)

    def attribute(self, owner: Any, path: str) -> Any:
        owner = self.rows.labelled(self.unwrapped(owner))
        if not isinstance(owner, pd.Series):
            return self.rows.returned(attrgetter(path)(owner), ())
        self.trace.is_opaque |= not path.startswith("dt.")
        value = attrgetter(path)(plain(owner) if path == "values" else owner)
        gaps = missing(owner)
        return with_gaps(value, gaps) if isinstance(value, pd.Series) and gaps.any() else value

    def method(self, text: str, owner: Any, path: str, /, *args: Any, **kwargs: Any) -> Any:
        owner = self.unwrapped(owner)
        if not is_array(owner):
            return self.call(text, attrgetter(path)(owner), *args, **kwargs)
        if path == "groupby" and "level" in kwargs and self.rows.has_all_rows(owner) and owner.index.nlevels == 1:
            self.rows.require_labels()
        if path == "pipe" and args and callable(args[0]):
            return self.call(text, args[0], owner, *args[1:], **kwargs)
        if path in _TAKE_LABELS:
            owner = self.narrow.as_printed(owner)
        if path in _COMPARING_METHODS or path == "between":
            args = tuple(self.narrow.in_precision_of(owner, own) for own in args)
        takes_rows = path not in vocabulary.LOOK_UP and any(map(self.rows.has_all_rows, [*args, *kwargs.values()]))
        owner = self.rows.as_rows(owner) if takes_rows else self.rows.labelled(owner)
        if isinstance(owner, pd.Series) and (own_way := self._own_methods().get(path)) is not None:
            return own_way(owner, *args, **kwargs)
        if path not in vocabulary.LOOK_UP:
            args = tuple(self.rows.labelled(self.rows.as_rows(own)) for own in args)
            kwargs = {name: self.rows.labelled(self.rows.as_rows(own)) for name, own in kwargs.items()}
        kind = kind_of(owner)
        if kind == "booleans" and path == "groupby" and not missing(owner).any():
            owner = owner.astype(np.int64)  # so that running counts make whole labels
        elif kind == "booleans" and (
            path not in vocabulary.TAKE_BOOLEANS or any(isinstance(own, np.ufunc) for own in args)
        ):
            owner = plain(owner) if path in ("to_numpy", "tolist") else like(floats(owner), [owner])
        elif kind == "categories" and path in vocabulary.MAKE_NEW_LABELS:
            owner = plain(owner)
        return self.call_method(owner, path, args, kwargs)

    def _own_methods(self) -> dict[str, Callable[..., Any]]:
        """Methods of a series that are operators by another name."""
        return {
            **{
                path: lambda owner, other, name=name: self._compare(name, owner, other)
                for path, name in _COMPARING_METHODS.items()
            },
            "between": lambda owner, left, right, inclusive="both": self.compare(
                _BETWEEN[inclusive], left, owner, right
            ),
            "isin": lambda owner, values: operators.is_among(owner, values),
            "where": lambda owner, cond, other=np.nan: self._choose(owner, cond, owner, other),
            "mask": lambda owner, cond, other=np.nan: self._choose(owner, cond, other, owner),
        }

    def _choose(self, owner: Any, *given: Any) -> Any:
        return if_else(*self.operands([self._as_rows(own(owner) if callable(own) else own) for own in given]))

    def apply_operator(self, name: str, operands: Sequence[Any]) -> Any:
        if name in _COMPARING_METHODS.values():
            return self._compare(name, *operands)
        return self._operate(name, self.operands(operands))


def _is_nullable_boolean(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.BooleanDtype)
