"""Calls of functions and methods in a formula's code, and what they do with missing rows."""

import builtins
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.tape import retrying
from manyfit._base.types import Array, Booleans
from manyfit._problem.formula.code import functions, lags, vocabulary
from manyfit._problem.formula.code.alignment import RowAlignment
from manyfit._problem.formula.code.as_factor import AsFactor, labels_of
from manyfit._problem.formula.code.operators import keep_gaps_and_infinities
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
    require_iso_dates,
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
_LIBRARIES = ("numpy", "scipy", "pandas", "builtins")


@dataclass
class Trace:
    """What a run has found out about the code."""

    undefined: Booleans  # the rows in which some step made NaN from values that were not missing
    dependence: Dependence = Dependence.OWN_ROW  # at the least
    is_opaque: bool = False  # whether it ran anything that may depend on more
    masked: Counter[str] = field(default_factory=Counter)  # by function: numbers that it gave for missing rows

    def depends_on(self, dependence: Dependence) -> None:
        self.dependence = max(self.dependence, dependence)


class Calls:
    def __init__(self, rows: RowAlignment, states: dict[str, Any], visits: Counter[str], groups: Groups) -> None:
        """`states` are those of transforms, by the text of each call; new ones are added."""
        self.rows, self._states, self._visits, self._groups = rows, states, visits, groups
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
        """Values that meet row by row."""
        values = [self.rows.as_rows(self.unwrapped(own)) for own in values]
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
        arrays = [own for own in flat if is_array(own)]
        n = self.rows.n if any(map(self.rows.has_all_rows, arrays)) or not arrays else len(arrays[0])
        return [own for own in arrays if len(own) == n]

    def counting_gaps(self, result: Any, inputs: Sequence[Any]) -> Any:
        """Notes the rows that are missing in the result and in none of the inputs."""
        columns = [own for own in result.values() if is_array(own)] if isinstance(result, dict) else [result]
        if columns and all(map(self.rows.has_all_rows, columns)) and (gaps := _gaps(columns)).any():
            inputs = list(map(labels_of, inputs))
            self.trace.undefined |= gaps & ~_gaps([own for own in inputs if self.rows.has_all_rows(own)])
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
            return self._call_own(function, with_state, args, kwargs)
        args = tuple(self.rows.as_argument(self.unwrapped(own)) for own in args)
        kwargs = {name: self.rows.as_argument(self.unwrapped(own)) for name, own in kwargs.items()}
        module = getattr(function, "__module__", None) or type(getattr(function, "__self__", function)).__module__
        if module.partition(".")[0] in _LIBRARIES:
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
        if function in functions.ROW_BY_ROW:
            args = self.operands(args)
            kwargs = dict(zip(kwargs, self.operands(list(kwargs.values())), strict=True))
        elif args and function not in functions.TAKE_FACTORS:
            args = [self.rows.as_rows(self.unwrapped(args[0])), *args[1:]]
        elif args:
            args = [self.rows.as_rows(args[0]), *args[1:]]
        if function in lags.FUNCTIONS:
            self.trace.depends_on(Dependence.OWN_GROUP)
            return with_state(*args, **kwargs, _groups=self._groups)
        result = with_state(*args, **kwargs)
        if function not in functions.MAKE_NO_GAPS:
            self.counting_gaps(result.data if isinstance(result, AsFactor) else self.unwrapped(result), args[:2])
        return result

    def _call_library(self, function: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        name = getattr(function, "__name__", "")
        if name not in vocabulary.TAKE_BOOLEANS and function is not builtins.len:
            args = [like(floats(own), [own]) if is_array(own) and kind_of(own) == "booleans" else own for own in args]
        if not function.__class__.__module__.startswith("pandas") and "pandas" not in str(function.__module__):
            args = [list(map(plain, own)) if isinstance(own, list) else plain(own) for own in args]
        if not self.rows.has_all_rows(getattr(function, "__self__", None)) and args and is_array(args[0]):
            self._note_dependence(name, args[0])
        handles_gaps = name.startswith("nan") or self._handles_gaps({name}, args, kwargs)
        return self._guarded(name, function, args, kwargs, handles_gaps=handles_gaps)

    def _call_callers(self, function: Any, with_state: Any, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        name, found = getattr(function, "__name__", "the function"), vocabulary.mentions([function])
        if found.names & vocabulary.GROUP_ROWS and self._row_values(args):
            self.trace.depends_on(Dependence.OWN_GROUP)
        run = with_state
        if self.rows.shares_index_with(found.values):  # it may well combine its arguments with those

            def run(*args: Any, **kwargs: Any) -> Any:
                named = {name: self.rows.labelled(own) for name, own in kwargs.items()}
                return self.rows.from_labelled(with_state(*map(self.rows.labelled, args), **named))

        handles_gaps = self._handles_gaps({name, *found.names}, args, kwargs)
        result = self._guarded(name, run, args, kwargs, handles_gaps=handles_gaps, warns=True)
        if _maps_categories_to_numbers(result, args):
            return self._guarded(name, run, list(map(plain, args)), kwargs, handles_gaps=handles_gaps)
        return result

    def call_method(self, owner: Any, path: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        self._note_dependence(path, owner)
        if owner.ndim == 1 and owner.dtype.kind == "M" and path in ("fillna", "clip", "replace"):
            require_iso_dates([*args, *kwargs.values()])
        is_table = path in vocabulary.LOOK_UP and not any(map(callable, args))
        tests_gaps = (
            path == "replace" or not {"na", "fill_value"}.isdisjoint(kwargs) or (is_table and _has_missing_key(args))
        )
        handles_gaps = tests_gaps or self._handles_gaps({path} - {"transform"}, args, kwargs)
        if path in ("reindex", "get"):
            return self.rows.looked_up(attrgetter(path)(owner)(*map(plain, args), **kwargs), args)
        if is_table:
            tables, args = args, ()
            return self._guarded(
                path,
                lambda own, **named: getattr(own, path)(*tables, **named),
                [owner],
                kwargs,
                handles_gaps=handles_gaps,
            )
        return self._guarded(
            path,
            lambda own, *rest, **named: attrgetter(path)(own)(*rest, **named),
            [owner, *args],
            kwargs,
            handles_gaps=handles_gaps,
        )

    def _note_dependence(self, name: str, first: Any) -> None:
        if not self.rows.has_all_rows(first):
            return
        if name in vocabulary.GROUP_ROWS:
            self.trace.depends_on(Dependence.OWN_GROUP)
        elif name in vocabulary.READ_NEIGHBOURS and first.ndim == 1:
            self.trace.depends_on(Dependence.NEIGHBOURS)

    def _handles_gaps(self, names: set[str], args: Sequence[Any], kwargs: dict[str, Any]) -> bool:
        """Whether a row's result is meant to stand where its own arguments are missing."""
        names = names | vocabulary.mentions(filter(callable, [*args, *kwargs.values()])).names
        return not names.isdisjoint(vocabulary.HANDLE_GAPS | vocabulary.READ_NEIGHBOURS | vocabulary.GROUP_ROWS)

    def _guarded(
        self,
        name: str,
        function: Callable[..., Any],
        args: Sequence[Any],
        kwargs: dict[str, Any],
        *,
        handles_gaps: bool,
        warns: bool = False,
    ) -> Any:
        """Calls a function that is not ours. Unless it handles gaps, its result is missing where an argument is."""
        self.trace.is_opaque = True
        inputs = self._row_values([*args, *kwargs.values()])
        gaps = _gaps(inputs)
        attempts = [partial(function, *args, **kwargs)]
        if any(plain(own) is not own for own in inputs):
            attempts.append(partial(_call_on_plain_values, function, args, kwargs))
        if gaps.any() and not handles_gaps:
            attempts.append(partial(_call_on_complete_rows, function, args, kwargs, gaps))
        result = self.rows.looked_up(retrying(attempts, _may_retry), inputs)
        if not inputs:
            return result
        if np.isscalar(result):
            if name != "len" and self.rows.has_all_rows(inputs[0]):
                self.trace.depends_on(Dependence.WHOLE_FRAME)
            return np.inf if result != result and _infinite(inputs).any() else result
        if isinstance(result, pd.api.extensions.ExtensionArray):
            result = pd.Series(result)
        if isinstance(result, list) and len(result) == len(gaps) and name != "tolist" and gaps.any():
            result = pd.Series(result)
        if not is_array(result) or len(result) != len(gaps):
            return result
        result = _in_own_categories(self.rows.as_rows(result), inputs[0], name)
        if handles_gaps:
            return result
        given = gaps & ~by_row(missing(result))
        if given.any():
            if warns and result.ndim == 1 and result.dtype.kind == "f":
                self.trace.masked[name] += int(given.sum())
            result = with_gaps(result, gaps)
        if (
            result.ndim == 1
            and result.dtype.kind == "f"
            and (lost := missing(result) & ~gaps & _infinite(inputs)).any()
        ):
            result = like(np.where(lost, np.inf, floats(result)), [result])
        return self.counting_gaps(result, inputs)


def _gaps(values: Sequence[Any]) -> Booleans:
    return reduce(np.logical_or, (by_row(missing(own)) for own in values), np.asarray(False))


def _infinite(values: Sequence[Any]) -> Booleans:
    masks = (by_row(np.isinf(floats(own))) for own in values if kind_of(own) == "numbers")
    return reduce(np.logical_or, masks, np.asarray(False))


def _has_missing_key(tables: Sequence[Any]) -> bool:
    return any(hasattr(table, "keys") and pd.Index(list(table.keys())).hasnans for table in tables)


def _may_retry(error: Exception) -> bool:
    """Labels that cannot be compared as categories must not be compared by the alphabet instead."""
    message = str(error).lower()
    return not isinstance(error, MemoryError) and not (
        "categor" in message and ("compar" in message or "order" in message)
    )


def _call_on_plain_values(function: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
    return function(*map(plain, args), **{name: plain(own) for name, own in kwargs.items()})


def _call_on_complete_rows(
    function: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any], gaps: Booleans
) -> Any:
    """For one that cannot take a gap, such as ``astype(int)``."""

    def complete(value: Any) -> Any:
        return plain(value[~gaps]) if is_array(value) and len(value) == len(gaps) else value

    result = function(*map(complete, args), **{name: complete(own) for name, own in kwargs.items()})
    if np.isscalar(result):
        return result
    kept = np.flatnonzero(~gaps)
    if len(result) != len(kept):
        raise ValueError("it does not give a value for each row")
    if not len(kept):
        return np.full((len(gaps), *np.shape(result)[1:]), np.nan)
    places: Array = np.maximum(np.cumsum(~gaps) - 1, 0)
    if not isinstance(result, pd.Series | pd.DataFrame):
        return with_gaps(np.asarray(result)[places], gaps)
    first = next(own for own in [*args, *kwargs.values()] if isinstance(own, pd.Series | pd.DataFrame))
    if not isinstance(result.index, pd.RangeIndex):
        result = result.loc[first.index[kept]]
    return with_gaps(result.iloc[places].set_axis(first.index), gaps)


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
