"""Lets a basis made anywhere under a formula's code, the caller's functions included, be reused for new rows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_T = TypeVar("_T")
_CURRENT: "ContextVar[tuple[list[Any], Iterator[Any] | None] | None]" = ContextVar("tape", default=None)


class Tape:
    """Records on its first run, and plays back on every later one."""

    def __init__(self, entries: list[Any] | None = None) -> None:
        self.entries = entries

    @contextmanager
    def running(self) -> Iterator[None]:
        recorded: list[Any] = []
        token = _CURRENT.set((recorded, None if self.entries is None else iter(self.entries)))
        try:
            yield
        finally:
            _CURRENT.reset(token)
        if self.entries is None:
            self.entries = recorded


def remembered(make: Callable[[], _T]) -> _T:
    """make(), unless a tape is playing back what it gave before."""
    recorded, playback = _CURRENT.get() or ([], None)
    recorded.append(make() if playback is None else next(playback))
    entry: _T = recorded[-1]
    return entry
