"""Calls of functions and methods in a formula's code, and what they do with missing rows."""

import builtins
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.types import Booleans
from manyfit._problem.formula.code import as_factor, functions, lags, vocabulary
from manyfit._problem.formula.code.alignment import RowAlignment
from manyfit._problem.formula.code.as_factor import AsFactor, labels_of
from manyfit._problem.formula.code.guards import (
    Call,
    counting_booleans,
    gaps_in,
    infinities_in,
    names_the_gaps,
    with_infinities,
)
from manyfit._problem.formula.code.introspection import is_from_library, mentions
from manyfit._problem.formula.code.narrow_floats import NarrowFloats
from manyfit._problem.formula.code.operators import keep_gaps_and_infinities
from manyfit._problem.formula.code.times import on_one_clock, require_iso_dates
from manyfit._problem.formula.code.values import (
    NUMERIC,
    as_numbers,
    by_row,
    floats,
    is_array,
    kind_of,
    like,
    logical,
    missing,
    plain,
    with_categories,
    with_gaps,
)
from manyfit._problem.formula.dependence import Dependence
from manyfit._problem.formula.factors import Groups

_OPERATOR_OF = {
    np.equal: "Eq",
    np.not_equal: "NotEq",
    np.less: "Lt",
    np.less_equal: "LtE",
    np.greater: "Gt",
    np.greater_equal: "GtE",
    np.bitwise_and: "BitAnd",
    np.bitwise_or: "BitOr",
    np.invert: "Invert",
}
_LOGIC_OF = {np.logical_and: "BitAnd", np.logical_or: "BitOr", np.logical_xor: "BitXor", np.logical_not: "Invert"}
# The results of these are meant to stand in rows whose own arguments are missing.
_STAND_IN_GAPS = vocabulary.HANDLE_GAPS | vocabulary.READ_NEIGHBOURS | vocabulary.GROUP_ROWS


@dataclass
class Trace:
    """What a run has found out about the code."""

    undefined: Booleans  # the rows in which some step made NaN from values that were not missing
    dependence: Dependence = Dependence.OWN_ROW  # at the least
    is_opaque: bool = False  # whether it ran anything that may depend on more
    needs_all_rows: bool = False  # whether it called one of `functions.LEARN_FROM_ALL_ROWS`
    masked: Counter[str] = field(default_factory=Counter)  # by function: values that it gave for missing rows

    def depends_on(self, dependence: Dependence) -> None:
        self.dependence = max(self.dependence, dependence)


class Calls:
    def __init__(self, rows: RowAlignment, states: dict[str, Any], visits: Counter[str], groups: Groups) -> None:
        """`states` are those of transforms, by the text of each call; new ones are added."""
        self.rows, self._states, self._visits, self._groups = rows, states, visits, groups
        self.narrow = NarrowFloats()
        self.trace = Trace(np.zeros(max(rows.n, 0), bool))

    def apply_operator(self, name: str, operands: Sequence[Any]) -> Any:
        raise NotImplementedError

    def unwrapped(self, value: Any) -> Any:
        """What C(), factor() or a basis gave, as a series or an array."""
        if isinstance(value, pd.Series | int | float):
            return value
        if isinstance(value, AsFactor):
            return value.series()
        if isinstance(value, pd.api.extensions.ExtensionArray):
            return pd.Series(value)
        value = value if callable(value) else getattr(value, "__wrapped__", value)
        return np.asarray(value) if functions.is_basis(value) else value

    def operands(self, values: Sequence[Any]) -> list[Any]:
        """Values that meet row by row. Series that are all in one order stay in it, as in pandas."""
        values = [self.rows.in_any_order(self.unwrapped(own)) for own in values]
        if any(isinstance(own, dict) for own in values):
            raise TypeError("arithmetic takes one column at a time; put it inside, as in cbind(y / 2, z / 2)")
        arrays = [own for own in values if is_array(own) or isinstance(own, list | tuple)]
        if not all(isinstance(own, pd.Series) and own.index.equals(arrays[0].index) for own in arrays):
            values = list(map(self.rows.as_rows, values))
        values = list(map(self.rows.labelled, on_one_clock(values)))
        if any(map(is_array, values)):
            values = [np.asarray(own) if isinstance(own, list | tuple) else own for own in values]
        indexes = [own.index for own in values if isinstance(own, pd.Series)]
        lengths = {len(own) for own in values if is_array(own) and own.ndim == 1 and own.shape != (1,)}
        if len(lengths.union(map(len, indexes))) > 1 or not all(indexes[0].equals(own) for own in indexes[1:]):
            counts = " and ".join(f"{len(own):,}" for own in values if is_array(own))
            raise ValueError(f"it combines values that are not of the same rows; their lengths are {counts}")
        return values

    def _row_values(self, values: Sequence[Any]) -> list[Any]:
        """Those among arguments, or in lists of them, that have a value for each row of the first."""
        flat = [item for own in values for item in (own if isinstance(own, list | tuple) else [own])]
        arrays = [own for own in flat if is_array(own) and not self.rows.is_other(own)]
        n = self.rows.n if any(map(self.rows.has_all_rows, arrays)) or not arrays else len(arrays[0])
        return [own for own in arrays if len(own) == n]

    def counting_gaps(self, result: Any, inputs: Sequence[Any]) -> Any:
        """Notes the rows that are missing in the result and in none of the inputs."""
        columns = [own for own in result.values() if is_array(own)] if isinstance(result, dict) else [result]
        if columns and all(map(self.rows.has_all_rows, columns)) and (gaps := gaps_in(columns)).any():
            inputs = list(map(labels_of, inputs))
            self.trace.undefined |= gaps & ~gaps_in([own for own in inputs if self.rows.has_all_rows(own)])
        return result

    def call(self, text: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if not callable(function):
            raise TypeError(f"it calls {type(function).__name__}, which is no function")
        function = functions.stand_in(function, args)
        if isinstance(function, np.ufunc) and function.signature is None and function.nout == 1 and not kwargs:
            return self._call_ufunc(function, args)
        with_state = function
        if getattr(function, "__is_stateful_transform__", False):
            self._visits[text] += 1  # in a loop, one call meets other data each time
            key = text if self._visits[text] == 1 else f"{text} {self._visits[text]}"
            with_state = partial(function, _state=self._states.setdefault(key, {}))
        if functions.is_own(function):
            self.trace.needs_all_rows |= function in functions.LEARN_FROM_ALL_ROWS
            return self._call_own(function, with_state, args, kwargs)
        args = tuple(self.rows.as_argument(self.unwrapped(own)) for own in args)
        kwargs = {name: self.rows.as_argument(self.unwrapped(own)) for name, own in kwargs.items()}
        if is_from_library(function):
            return self._call_library(function, args, kwargs)
        return self._call_callers(function, with_state, args, kwargs)

    def _call_ufunc(self, function: Any, args: Sequence[Any]) -> Any:
        name = function.__name__
        if len(args) != function.nin:  # NumPy would write its result to the next one
            raise TypeError(f"{name}() takes {function.nin} argument(s); got {len(args)}")
        operands = self.operands(args)
        if not any(map(is_array, operands)):
            return function(*operands)
        if function in _OPERATOR_OF:
            return self.apply_operator(_OPERATOR_OF[function], operands)
        if function in _LOGIC_OF:
            truths = [logical(as_numbers(own, f"{name}()") != 0, missing(own), [own]) for own in operands]
            return self.apply_operator(_LOGIC_OF[function], truths)
        if all(kind_of(own) == "times" for own in operands):
            return function(*operands)
        numbers = [as_numbers(own, f"{name}()") for own in operands]
        result = function(*numbers)
        if result.dtype.kind == "b":
            gaps = np.asarray(False) if name in vocabulary.HANDLE_GAPS else missing(numbers[0])
            return logical(result, gaps, operands)
        if name not in vocabulary.HANDLE_GAPS:
            result = self.counting_gaps(keep_gaps_and_infinities(result, numbers), numbers)
        return like(result, operands)

    def _call_own(self, function: Any, with_state: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        """These see to their gaps themselves."""
        if function is as_factor.cut and args:
            args = [args[0], *(self.narrow.in_precision_of(args[0], own) for own in args[1:2]), *args[2:]]
            kwargs |= {"breaks": self.narrow.in_precision_of(args[0], kwargs["breaks"])} if "breaks" in kwargs else {}
        elif function in functions.TAKE_LABELS and args:
            args = [self.narrow.as_printed(args[0]), *args[1:]]
        if function in functions.ROW_BY_ROW:
            args = self.operands(list(map(self._as_rows, args)))
            kwargs = dict(zip(kwargs, self.operands(list(map(self._as_rows, kwargs.values()))), strict=True))
        elif args and function not in functions.TAKE_FACTORS:
            args = [self._as_rows(args[0]), *args[1:]]
        elif args:
            args = [self.rows.as_rows(args[0]), *args[1:]]
        if function in lags.FUNCTIONS:
            self.trace.depends_on(Dependence.OWN_GROUP)
            return Call(partial(with_state, _groups=self._groups), args, kwargs).run(self._keys_as_rows)
        result = with_state(*args, **kwargs)
        if function not in functions.MAKE_NO_GAPS:
            self.counting_gaps(result.data if isinstance(result, AsFactor) else self.unwrapped(result), args[:2])
        return result

    def _as_rows(self, value: Any) -> Any:
        return self.rows.as_rows(self.unwrapped(value))

    def _keys_as_rows(self, keys: Any) -> Any:
        return list(map(self.rows.as_rows, keys)) if type(keys) in (list, tuple) else self.rows.as_rows(keys)

    def _call_library(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        name = getattr(function, "__name__", "")
        if name not in vocabulary.TAKE_BOOLEANS and function is not builtins.len:
            args = [like(floats(own), [own]) if is_array(own) and kind_of(own) == "booleans" else own for own in args]
        if not function.__class__.__module__.startswith("pandas") and "pandas" not in str(function.__module__):
            args = [list(map(plain, own)) if isinstance(own, list) else plain(own) for own in args]
        if not self.rows.has_all_rows(getattr(function, "__self__", None)) and args and is_array(args[0]):
            self._note_dependence(name, args[0])
        handles_gaps = name.startswith("nan") or name in _STAND_IN_GAPS
        return self._guarded(name, Call(function, args, kwargs), _mentions_in(args, kwargs), handles_gaps=handles_gaps)

    def _call_callers(self, function: Any, with_state: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        name, words = getattr(function, "__name__", "the function"), _mentions_in([function, *args], kwargs)
        if words & vocabulary.GROUP_ROWS and self._row_values(args):
            self.trace.depends_on(Dependence.OWN_GROUP)
        # A fitted imputer or scaler is known by its method.
        handles_gaps = isinstance(function, MethodType) and name in vocabulary.HANDLE_GAPS
        call = Call(counting_booleans(with_state), args, kwargs)
        result = self._guarded(name, call, words, handles_gaps=handles_gaps, is_callers=True)
        if _maps_categories_to_numbers(result, args):
            return self._guarded(name, call._replace(args=list(map(plain, args))), words, handles_gaps=handles_gaps)
        return result

    def comprehension(self, function: Callable[..., Any], *iterables: Any) -> Any:
        """One over columns is a function of them, like any other."""
        args = list(map(self.unwrapped, iterables))
        if not any(self.rows.has_all_rows(own) and not self.rows.is_other(own) for own in args):
            return function(*iterables)
        call = Call(function, list(map(self.rows.as_argument, args)), {})
        return self._guarded("comprehension", call, mentions([function]), handles_gaps=False)

    def call_method(self, owner: Any, path: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        self._note_dependence(path, owner)
        if owner.ndim == 1 and owner.dtype.kind == "M" and path in ("fillna", "clip", "replace"):
            require_iso_dates([*args, *kwargs.values()])
        if path in ("reindex", "get"):
            return self.rows.returned(attrgetter(path)(owner)(*map(plain, args), **kwargs), args)
        is_table = path in vocabulary.LOOK_UP and not any(map(callable, args))
        handles_gaps = (
            path in _STAND_IN_GAPS - {"transform"}
            or path == "replace"
            or not {"na", "fill_value"}.isdisjoint(kwargs)
            or (is_table and _has_missing_key(args))
        )
        tables, rows = (args, []) if is_table else ([], args)
        call = Call(lambda own, *rest, **named: attrgetter(path)(own)(*tables, *rest, **named), [owner, *rows], kwargs)
        return self._guarded(path, call, _mentions_in(args, kwargs), handles_gaps=handles_gaps)

    def _note_dependence(self, name: str, first: Any) -> None:
        if not self.rows.has_all_rows(first):
            return
        if name in vocabulary.GROUP_ROWS:
            self.trace.depends_on(Dependence.OWN_GROUP)
        elif name in vocabulary.READ_NEIGHBOURS and first.ndim == 1:
            self.trace.depends_on(Dependence.NEIGHBOURS)

    def _guarded(self, name: str, call: Call, words: set[str], *, handles_gaps: bool, is_callers: bool = False) -> Any:
        """Calls a function that is not ours. Unless it handles gaps, its result is missing where an argument is.

        `words` are what the caller's own functions among it and its arguments mention.
        """
        self.trace.is_opaque = True
        handles_gaps |= not words.isdisjoint(vocabulary.HANDLE_GAPS | vocabulary.GROUP_ROWS)
        handles_gaps |= name in vocabulary.ONE_BY_ONE and not words.isdisjoint(vocabulary.HANDLE_GAPS_ONE_BY_ONE)
        may_read_neighbours = not words.isdisjoint(vocabulary.READ_NEIGHBOURS)
        inputs = self._row_values([*call.args, *call.kwargs.values()])
        gaps = gaps_in(inputs)
        result = call.attempt(inputs, np.asarray(False) if handles_gaps or may_read_neighbours else gaps)
        result = self.rows.returned(result, inputs)
        if not inputs or self.rows.is_other(result) or (name in vocabulary.REORDER_ROWS and not is_callers):
            return result
        if np.isscalar(result):
            if name != "len" and self.rows.has_all_rows(inputs[0]):
                self.trace.depends_on(Dependence.WHOLE_FRAME)
            return np.inf if result != result and infinities_in(inputs).any() else result
        if name == "factorize" and isinstance(result, tuple) and gaps.any():  # its code for a gap is -1
            return with_gaps(result[0], gaps), *result[1:]
        result = _as_series(result, name, inputs, gaps)
        is_stacked = name in vocabulary.STACK_ARGUMENTS and len(inputs) > 1 and "axis" not in call.kwargs
        if not is_array(result) or len(result) != len(gaps) or is_stacked:
            return result
        if not _is_in_order_of(result, inputs):
            result, *inputs = map(self.rows.as_rows, [result, *inputs])
            gaps = gaps_in(inputs)
        result = _in_own_categories(result, inputs[0], name)
        given = gaps & ~by_row(missing(result))
        if handles_gaps or (may_read_neighbours and not (given.any() and call.ignores_order(result))):
            return result
        if given.any():
            is_numbers = is_callers and result.ndim == 1 and result.dtype.kind == "f"
            if is_numbers or names_the_gaps(result, gaps):
                self.trace.masked[name if is_callers and name.isidentifier() else ""] += int(given.sum())
            result = with_gaps(result, gaps)
        if words.isdisjoint(vocabulary.MAKE_GAPS):
            result = with_infinities(result, inputs, gaps)
        return self.counting_gaps(result, inputs)


def _mentions_in(args: Sequence[Any], kwargs: dict[str, Any]) -> set[str]:
    return mentions(filter(callable, [*args, *kwargs.values()]))


def _as_series(result: Any, name: str, inputs: Sequence[Any], gaps: Booleans) -> Any:
    """If that is needed to mark its gaps."""
    if isinstance(result, map) and gaps.any():
        result = list(result)
    is_list = isinstance(result, list) and len(result) == len(gaps) and name != "tolist" and gaps.any()
    if is_list or isinstance(result, pd.api.extensions.ExtensionArray):
        return like(pd.Series(result).array, inputs) if isinstance(inputs[0], pd.Series) else pd.Series(result)
    return result


def _is_in_order_of(result: Any, inputs: Sequence[Any]) -> bool:
    indexes = [own.index for own in inputs if isinstance(own, pd.Series | pd.DataFrame)]
    return isinstance(result, np.ndarray) or (bool(indexes) and all(map(result.index.equals, indexes)))


def _has_missing_key(tables: Sequence[Any]) -> bool:
    return any(hasattr(table, "keys") and pd.Index(list(table.keys())).hasnans for table in tables)


def _in_own_categories(result: Any, first: Any, name: str) -> Any:
    """For categories that were filled with a new label."""
    if name != "fillna" or kind_of(first) != "categories" or kind_of(result) in ("categories", *NUMERIC):
        return result
    return result.astype(with_categories(first, result.dropna().unique()).dtype)


def _maps_categories_to_numbers(result: Any, args: Sequence[Any]) -> bool:
    """pandas' ``map`` of categories to distinct numbers gives categories again, which would make a factor."""
    if (
        not isinstance(result, pd.Series)
        or kind_of(result) != "categories"
        or result.cat.categories.dtype.kind not in "biuf"
    ):
        return False
    given = [own.cat.categories for own in args if is_array(own) and kind_of(own) == "categories"]
    return bool(given) and not any(result.cat.categories.isin(labels).all() for labels in given)
