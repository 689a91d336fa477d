"""Arithmetic, comparisons and logic on rows. What is missing in an operand is missing in the result."""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.types import Array, Booleans
from manyfit._problem.arrays import has_nan
from manyfit._problem.formula.code.times import among_dates, as_dates, holds_dates, require_iso_dates
from manyfit._problem.formula.code.values import (
    NUMERIC,
    any_missing,
    described,
    floats,
    is_array,
    kind_of,
    like,
    logical,
    missing,
    plain,
)

# By the name of the operator's class in `ast`: its symbol, and what Python does.
OPERATORS: dict[str, tuple[str, Callable[..., Any]]] = {
    "Add": ("+", operator.add),
    "Sub": ("-", operator.sub),
    "Mult": ("*", operator.mul),
    "Div": ("/", operator.truediv),
    "FloorDiv": ("//", operator.floordiv),
    "Mod": ("%", operator.mod),
    "Pow": ("a power", operator.pow),
    "MatMult": ("@", operator.matmul),
    "LShift": ("<<", operator.lshift),
    "RShift": (">>", operator.rshift),
    "USub": ("-", operator.neg),
    "UAdd": ("+", operator.pos),
    "BitAnd": ("&", operator.and_),
    "BitOr": ("|", operator.or_),
    "BitXor": ("^", operator.xor),
    "Invert": ("~", operator.invert),
    "Not": ("not", operator.not_),
    "Eq": ("==", operator.eq),
    "NotEq": ("!=", operator.ne),
    "Lt": ("<", operator.lt),
    "LtE": ("<=", operator.le),
    "Gt": (">", operator.gt),
    "GtE": (">=", operator.ge),
    "Is": ("is", operator.is_),
    "IsNot": ("is not", operator.is_not),
    "In": ("in", lambda item, items: item in items),
    "NotIn": ("not in", lambda item, items: item not in items),
}
LOGICAL_OPERATORS = ("BitAnd", "BitOr", "BitXor", "Invert")
_KEEP_INTEGERS = ("Add", "Sub", "Mult", "FloorDiv", "Mod", "Pow", "USub", "UAdd")
_LARGEST_INTEGER = 2.0**62  # that surely has not overflowed int64


def arithmetic(name: str, operands: Sequence[Any]) -> Any:
    symbol, function = OPERATORS[name]
    labels = list(map(plain, operands))
    if name in ("LShift", "RShift") or not all(kind_of(own) in NUMERIC for own in labels):
        try:
            return function(*labels)
        except TypeError as error:
            raise _mismatch(symbol, operands) from error
    numbers = [floats(own) if is_array(own) else float(own) for own in labels]
    if name == "MatMult":
        return like(np.asarray(function(*numbers)), operands)
    numbers = _along_rows(numbers, operands)
    result = keep_gaps_and_infinities(function(*numbers), numbers)
    if name in _KEEP_INTEGERS and _are_integers(name, operands):
        return like(_as_integers(function, result, operands), operands)
    return like(result, operands)


def _along_rows(numbers: list[Any], operands: Sequence[Any]) -> list[Any]:
    """A column meets each column of a matrix."""
    if not any(np.ndim(own) == 2 for own in numbers):
        return numbers
    return [own[:, None] if isinstance(was, pd.Series) else own for own, was in zip(numbers, operands, strict=True)]


def keep_gaps_and_infinities(result: Array, numbers: Sequence[Any]) -> Array:
    """In place. ``nan ** 0`` would be 1; and ``0 * inf`` would be NaN, which passes for a gap and hides the fault."""
    if not any(map(has_nan, (result, *numbers))):
        return result
    if (gaps := any_missing(numbers)).any():
        result[np.broadcast_to(gaps, result.shape)] = np.nan
    if (undefined := np.isnan(result) & ~gaps).any():
        result[undefined & reduce(np.logical_or, map(np.isinf, numbers))] = np.inf
    return result


def _are_integers(name: str, operands: Sequence[Any]) -> bool:
    """Columns never are, but code may make them, as ``t.dt.month`` and ``1 * (x > 0)`` do."""
    kinds = {own.dtype.kind if is_array(own) else np.asarray(own).dtype.kind for own in operands}
    return kinds <= {"i", "u"} or (name in ("Mult", "Pow") and kinds == {"i", "b"})


def _as_integers(function: Callable[..., Any], result: Array, operands: Sequence[Any]) -> Any:
    """The same result as integers, to serve as labels and as positions, unless it is fractional or would overflow."""
    gaps = np.isnan(result)
    present = result[~gaps]
    if (gaps.any() and result.ndim > 1) or not (np.abs(present) < _LARGEST_INTEGER).all() or (present % 1).any():
        return result
    if np.abs(np.concatenate([np.ravel(np.nan_to_num(floats(own))) for own in operands])).max(initial=0) > 2**53:
        whole = [own.to_numpy(np.int64, na_value=1) if isinstance(own, pd.Series) else own for own in operands]
        exact = np.asarray(function(*whole), np.int64)
    else:
        exact = np.where(gaps, 0, result).astype(np.int64)
    return pd.arrays.IntegerArray(exact, gaps) if gaps.any() else exact


def combine_logically(name: str, operands: Sequence[Any]) -> Any:
    """As in R, false and missing is false, and true or missing is true."""
    symbol, function = OPERATORS[name]
    operands = [own.astype(object) if kind_of(own) == "categories" else own for own in operands]
    for own in operands:
        if kind_of(own) != "booleans" and not missing(own).all():
            example = "~(x > 0)" if name == "Invert" else f"(x > 0) {symbol} (z < 1)"
            raise TypeError(
                f"{symbol} takes booleans, and got {described(own)}; put comparisons in parentheses, as in {example}"
            )
    numbers = list(map(floats, operands))
    gaps = any_missing(numbers)
    if name in ("BitAnd", "BitOr"):
        decisive = float(name == "BitOr")
        gaps = gaps & (numbers[0] != decisive) & (numbers[1] != decisive)
    return logical(np.asarray(function(*(own == 1 for own in numbers))), gaps, operands)


def compare(name: str, left: Any, right: Any) -> Any:
    symbol, function = OPERATORS[name]
    operands = [left, right]
    gaps = any_missing(operands)
    if name not in ("Eq", "NotEq") and any(map(_has_order_of_its_own, operands)):
        left, right = _ranks(symbol, left, right)
    left, right = plain(left), plain(right)
    kinds = {"numbers" if kind in NUMERIC else kind for kind in map(kind_of, (left, right))}
    if gaps.all():
        return logical(np.zeros(np.broadcast_shapes(np.shape(left), np.shape(right)), bool), gaps, operands)
    if kinds == {"text", "times"}:
        text, times = (left, right) if kind_of(left) == "text" else (right, left)
        if getattr(getattr(times, "dtype", None), "kind", None) != "m":  # a duration such as "3 days" is no guess
            require_iso_dates(pd.unique(text) if is_array(text) else [text])
    elif len(kinds) > 1 and "objects" not in kinds:
        raise _mismatch(symbol, operands)
    if kinds == {"numbers"}:
        left, right = (own.to_numpy() if isinstance(own, pd.Series) else own for own in (left, right))
    try:
        return logical(np.asarray(function(left, right), bool), gaps, operands)
    except TypeError as error:
        raise _mismatch(symbol, operands) from error


def _has_order_of_its_own(value: Any) -> bool:
    """Categories do, unless their labels are numbers or times in their natural order."""
    if kind_of(value) != "categories":
        return False
    labels = value.cat.categories
    return labels.dtype.kind not in "biufMm" or (value.cat.ordered and not labels.is_monotonic_increasing)


def _ranks(symbol: str, left: Any, right: Any) -> list[Any]:
    orders = [own.dtype for own in (left, right) if kind_of(own) == "categories"]
    labels = orders[0].categories
    listed = repr(labels[:12].tolist())
    if not all(own.ordered for own in orders):
        raise TypeError(f"{symbol} needs an order, which these categories lack; give one, as in ordered(g, {listed})")
    if not labels.equals(orders[-1].categories):
        raise TypeError(f"{symbol} needs the same categories, in the same order, on both sides")
    ranks = []
    for own in (left, right):
        values = np.asarray(own, object) if is_array(own) else np.array([own], object)
        places = own.array.codes if kind_of(own) == "categories" else labels.get_indexer(values)
        if (unknown := (places < 0) & ~missing(own)).any():
            raise ValueError(f"{values[unknown][0]!r} has no place in the order {listed}")
        ranks.append(places if is_array(own) else places[0])
    return ranks


def is_among(value: Any, items: Any) -> Any:
    """Missing where the value is, unless a missing value is among the items."""
    series = plain(pd.Series(value))
    if isinstance(items, str) or not np.iterable(items):
        raise TypeError(f"isin() takes a list, and got {described(items)}")
    listed = pd.Series(list(items))
    if holds_dates(series) and kind_of(listed) not in NUMERIC:
        series = as_dates(series)
        listed = among_dates(series, listed)
    elif {kind_of(series), kind_of(listed)} == {"numbers", "text"} and series.notna().any():
        raise _mismatch("isin()", [series, listed])
    gaps: Booleans = missing(series)
    truth = series.isin(listed).to_numpy()
    return logical(truth | gaps, np.asarray(False), [series]) if listed.hasnans else logical(truth, gaps, [series])


def _mismatch(symbol: str, operands: Sequence[Any]) -> TypeError:
    return TypeError(f"{symbol} does not apply to {' and '.join(map(described, operands))}")
