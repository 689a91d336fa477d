"""The bar behind ``progress=True``."""

import atexit
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from manyfit._base.options import check_flag

Result = TypeVar("Result")

_STEPS = 1000
_FORMAT = "{l_bar}{bar}| {elapsed}<{remaining}"
_MOST_SECONDS_AT_EXIT = 2.0  # to wait for a stream that may be blocked for good
_SECONDS_BETWEEN_LOOKS = 0.001


def with_progress(progress: Any, call: Callable[..., Result], *arguments: Any, **named: Any) -> Result:
    """The call, whose own `progress` is a function that moves a bar if the user's is True, and else None."""
    if progress is False or not check_flag("progress", progress):
        return call(*arguments, progress=None, **named)
    with progress_bar() as show:
        return call(*arguments, **named, progress=show)


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done."""
    from tqdm.auto import tqdm

    with _DRAWING.permit() as allowed:
        bar = tqdm(total=_STEPS, desc="manyfit", bar_format=_FORMAT) if allowed else None
    if bar is None:
        yield lambda fraction: None
        return

    def draw(action: Callable[[], object]) -> None:
        with _DRAWING.permit() as allowed:
            if allowed:
                action()
            else:
                bar.disable = True  # or it would draw once more when it is collected

    def show(fraction: float) -> None:
        draw(lambda: bar.update(max(0, int(_STEPS * fraction) - bar.n)))

    try:
        yield show
        show(1.0)
    finally:
        draw(bar.close)


class _Drawing:
    """Keeps daemon threads from drawing once Python exits.

    Python stops such a thread wherever it is. If that is within a write, the stream stays locked, and Python aborts
    when it comes to flush it.
    """

    def __init__(self) -> None:
        self._exiting = False
        self._threads: set[threading.Thread] = set()

    @contextmanager
    def permit(self) -> Iterator[bool]:
        """Yields whether this thread may draw. The exit waits for the block."""
        thread = threading.current_thread()
        self._threads.add(thread)
        try:
            yield not (self._exiting and thread.daemon)
        finally:
            self._threads.discard(thread)

    def finish(self) -> None:
        self._exiting = True
        deadline = time.monotonic() + _MOST_SECONDS_AT_EXIT
        while self._threads and time.monotonic() < deadline:
            time.sleep(_SECONDS_BETWEEN_LOOKS)


_DRAWING = _Drawing()
atexit.register(_DRAWING.finish)
