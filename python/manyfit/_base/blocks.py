"""Marks a call as fitting one block of a larger batch, all of whose blocks must come to the same model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SCOPE: ContextVar[Mapping[str, Any] | None] = ContextVar("scope", default=None)


@contextmanager
def as_block(scope: Mapping[str, Any]) -> Iterator[None]:
    """For this thread alone. `scope` has the names that a formula takes from its caller, who may be elsewhere."""
    token = _SCOPE.set(scope)
    try:
        yield
    finally:
        _SCOPE.reset(token)


def block_scope() -> Mapping[str, Any] | None:
    """None outside a block."""
    return _SCOPE.get()
