"""Checks of scalar arguments. Each error names the argument, what it got and what would do."""

from collections.abc import Collection, Iterable
from enum import Enum
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

_Member = TypeVar("_Member", bound=Enum)


def describe(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 and "\n" not in text else f"a {type(value).__name__}"


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise _not_one_of(name, value, choices)
    return value


def check_member(name: str, value: Any, choices: Iterable[_Member]) -> _Member:
    """The member of an enumeration that a word names."""
    for member in choices:
        if isinstance(value, str) and value == member.name:
            return member
    raise _not_one_of(name, value, [member.name for member in choices])


def _not_one_of(name: str, value: Any, choices: Iterable[str]) -> ValueError:
    return ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {describe(value)}")


def check_flag(name: str, value: Any) -> bool:
    if value is True or value is False or isinstance(value, np.bool_):
        return bool(value)
    raise TypeError(f"{name} must be True or False; got {describe(value)}")


def check_integer(name: str, value: Any, least: int | None = None) -> int:
    if type(value) is not int and (isinstance(value, bool) or not isinstance(value, Integral)):
        raise TypeError(f"{name} must be an integer; got {describe(value)}")
    if least is not None and value < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    return int(value)


def check_real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {describe(value)}")
    return float(value)


def check_probability(name: str, value: Any) -> float:
    if not 0 < check_real(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value}")
    return float(value)


def check_rtol(rtol: Any) -> float | None:
    if rtol is None:
        return None
    if not 0 <= check_real("rtol", rtol) < 1:
        raise ValueError(f"rtol must be at least 0 and under 1, or None for the default; got {rtol}")
    return float(rtol)


def check_threads(threads: Any) -> int:
    """The count for the core, where 0 stands for its default."""
    return 0 if threads is None else min(check_integer("threads", threads, 1), 1024)


class _Required:
    def __repr__(self) -> str:
        return "<required>"


REQUIRED: Any = _Required()  # the default of an argument that follows y, which may itself be left out


def require_given(**arguments: Any) -> None:
    for name, value in arguments.items():
        if value is REQUIRED:
            raise TypeError(f"the argument {name} is missing; after a formula with data=, pass it by name, as {name}=")


def check_min_obs(value: Any) -> int:
    """By default any usable row will do. A count beyond the core's integers is held to one that no fit reaches."""
    return 1 if value is None else min(check_integer("min_obs", value, 1), 2**62)
