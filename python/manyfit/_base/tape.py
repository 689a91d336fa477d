"""Lets a basis made anywhere under a formula's code, the caller's functions included, be reused for new rows."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

_T = TypeVar("_T")
_CURRENT: "ContextVar[tuple[list[Any], list[Any] | None] | None]" = ContextVar("tape", default=None)


class Tape:
    """Records on its first run, and plays back on every later one."""

    def __init__(self, entries: list[Any] | None = None) -> None:
        self.entries = entries

    @contextmanager
    def running(self) -> Iterator[None]:
        recorded: list[Any] = []
        token = _CURRENT.set((recorded, self.entries))
        try:
            yield
        finally:
            _CURRENT.reset(token)
        if self.entries is None:
            self.entries = recorded


def remembered(make: Callable[[], _T]) -> _T:
    """make(), unless a tape is playing back what it gave before."""
    recorded, earlier = _CURRENT.get() or ([], None)
    recorded.append(make() if earlier is None else earlier[len(recorded)])
    entry: _T = recorded[-1]
    return entry


def retrying(attempts: Sequence[Callable[[], _T]], may_retry: Callable[[Exception], bool]) -> _T:
    """The first attempt that succeeds, or the error of the first. One that fails leaves nothing on the tape."""
    recorded, _ = _CURRENT.get() or ([], None)
    mark, errors = len(recorded), []
    for attempt in attempts:
        try:
            return attempt()
        except Exception as error:
            errors.append(error)
            del recorded[mark:]
            if not may_retry(error):
                break
    raise errors[0]
