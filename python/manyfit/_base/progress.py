"""The bar behind ``progress=True``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from manyfit._base.options import check_flag

Result = TypeVar("Result")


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

    with tqdm(total=1000, desc="manyfit", bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def show(fraction: float) -> None:
            bar.update(max(0, int(1000 * fraction) - bar.n))

        yield show
        show(1.0)
