"""What is known of NumPy's, pandas' and the caller's functions, from their names."""

from collections.abc import Iterable
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any, NamedTuple

READ_NEIGHBOURS = {
    *("shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill", "interpolate", "duplicated"),
    *("cumsum", "cumprod", "cummax", "cummin", "nancumsum", "nancumprod", "cumulative_sum", "accumulate"),
    *("roll", "convolve", "gradient", "ediff1d", "lfilter"),
}
GROUP_ROWS = {"groupby", "group_by"}
HANDLE_GAPS = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "is_null", "is_nan", "masked_invalid"),
    *("fillna", "fill_null", "fill_nan", "nan_to_num", "combine_first", "fmax", "fmin", "transform", "fit_transform"),
}
# These take booleans as they are. All of NumPy's other functions, and all other methods, get them as numbers.
TAKE_BOOLEANS = {
    *("any", "all", "nonzero", "flatnonzero", "compress", "extract", "asarray", "array", "roll", "shift", "reindex"),
    *("fillna", "ffill", "bfill", "combine_first", "dropna", "isna", "isnull", "notna", "notnull"),
    *("map", "replace", "astype", "copy"),
}
# A categorical would return categories from these, even for numbers, so they get its labels.
MAKE_NEW_LABELS = {"map", "apply", "replace", "transform"}
# Their arguments are tables or lists of labels, and not rows.
LOOK_UP = {"map", "replace", "isin", "reindex", "get", "searchsorted"}

_DEEPEST = 3  # of the caller's functions that call one another


class Mentions(NamedTuple):
    names: set[str]
    values: list[Any]  # the global and enclosed variables


def mentions(functions: Iterable[Any]) -> Mentions:
    """What some Python functions refer to, themselves or through functions of their own module."""
    found = Mentions(set(), [])
    for function in functions:
        _collect(function, found, _DEEPEST)
    return found


def _collect(function: Any, found: Mentions, depth: int) -> None:
    while isinstance(function, partial | MethodType):
        function = function.func if isinstance(function, partial) else function.__func__
    if not isinstance(function, FunctionType):
        found.names.add(getattr(function, "__name__", ""))
        return
    names = _names_in(function.__code__)
    found.names.update(names)
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            continue
    found.values.extend(values)
    for value in values if depth else ():
        if isinstance(value, FunctionType) and value.__module__ == function.__module__:
            _collect(value, found, depth - 1)


def _names_in(code: CodeType) -> set[str]:
    """In a lambda within the formula, the names of methods have become text."""
    names = {*code.co_names, *(own for own in code.co_consts if isinstance(own, str) and code.co_filename[0] == "<")}
    return names.union(*(_names_in(own) for own in code.co_consts if isinstance(own, CodeType)))
