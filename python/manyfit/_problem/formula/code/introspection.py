"""Looks into the caller's functions and objects, without running them."""

import dis
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import pandas as pd

_DEEPEST_CALL = 3  # of the caller's functions that call one another
_DEEPEST_OBJECT = 8  # of functions, attributes and containers that lead to a series
_MOST_ITEMS = 200  # that are looked at in one container
_MOST_OBJECTS = 5_000  # that are looked into in all
_LIBRARIES = ("numpy", "scipy", "pandas", "builtins")


class _Words(NamedTuple):
    attributes: frozenset[str]
    variables: frozenset[str]  # the global ones


def is_from_library(function: Any) -> bool:
    module = getattr(function, "__module__", None) or type(getattr(function, "__self__", function)).__module__
    return str(module).partition(".")[0] in _LIBRARIES


def mentions(functions: Iterable[Any], depth: int = _DEEPEST_CALL) -> set[str]:
    """The attributes and functions that these use, themselves or through functions of their own module.

    Where there is no code to read, that is the function's own name. A variable called `shift` is no mention of it.
    """
    names = set()
    for function in map(_innermost, functions):
        if not isinstance(function, FunctionType) or (is_from_library(function) and not _is_in_formula(function)):
            names.add(getattr(function, "__name__", ""))
            continue
        words = _words_in(function.__code__)
        names |= words.attributes | (words.variables - function.__globals__.keys())
        for called in filter(callable, _variables_of(function)):
            is_neighbour = isinstance(called, FunctionType) and called.__module__ == function.__module__
            names |= mentions([called], depth - 1) if is_neighbour and depth else {getattr(called, "__name__", "")}
    return names


def series_within(values: Iterable[Any]) -> Iterator[Any]:
    """The pandas series and frames that they are, hold or refer to."""
    seen: dict[int, Any] = {}
    for _ in range(_DEEPEST_OBJECT):
        values = [seen.setdefault(id(own), own) for own in values if id(own) not in seen]
        yield from (own for own in values if isinstance(own, pd.Series | pd.DataFrame))
        if len(seen) > _MOST_OBJECTS:
            return
        values = [part for own in values for part in islice(_parts_of(own), _MOST_ITEMS)]


def _parts_of(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list | tuple):
        yield from value.values() if isinstance(value, dict) else value
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, FunctionType):
        if not is_from_library(value):
            yield from (value.__defaults__, value.__kwdefaults__, *_variables_of(value))
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            yield from (own for own in vars(value).values() if isinstance(own, pd.Series | pd.DataFrame))
    elif isinstance(value, property | staticmethod | classmethod):
        yield value.fget if isinstance(value, property) else value.__func__
    elif isinstance(value, type):
        if not is_from_library(value):
            yield from (*value.__bases__, *vars(value).values())
    elif not is_from_library(type(value)):
        slots = (getattr(value, name, None) for name in getattr(type(value), "__slots__", ()))
        yield from (type(value), *getattr(value, "__dict__", {}).values(), *slots)


def _innermost(function: Any) -> Any:
    while isinstance(function, partial | MethodType):
        function = function.func if isinstance(function, partial) else function.__func__
    return function


def _is_in_formula(function: FunctionType) -> bool:
    return function.__code__.co_filename == "<formula>"


def _variables_of(function: FunctionType) -> Iterator[Any]:
    """The global and enclosed ones."""
    known = function.__globals__
    yield from (known[name] for name in _words_in(function.__code__).variables if name in known)
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            continue


@lru_cache(maxsize=256)
def _words_in(code: CodeType) -> _Words:
    attributes, variables = set[str](), set[str]()
    pushed: list[str] = []  # the local variables that the latest instructions have loaded
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
            attributes.add(step.argval)
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            variables.add(step.argval)
        elif step.opname == "COMPARE_OP" and len(pushed) > 1 and pushed[-1] == pushed[-2]:
            attributes.add("isnan")  # v == v
        elif step.opname == "LOAD_CONST" and isinstance(step.argval, str) and code.co_filename == "<formula>":
            attributes.add(step.argval)  # compiling has made text of the names of attributes
        loaded = step.argval if isinstance(step.argval, tuple) else [step.argval]
        pushed = [*pushed, *loaded] if step.opname.startswith("LOAD_FAST") else []
    keywords = (own for own in code.co_consts if isinstance(own, tuple))
    if attributes >= {"replace", "nan"} or any("fill_value" in own for own in keywords):
        attributes.add("fillna")  # by other means
    for inner in (_words_in(own) for own in code.co_consts if isinstance(own, CodeType)):
        attributes |= inner.attributes
        variables |= inner.variables
    return _Words(frozenset(attributes), frozenset(variables))
