"""The bar behind ``progress=True``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done."""
    from tqdm.auto import tqdm

    with tqdm(total=1000, desc="manyfit", bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def show(fraction: float) -> None:
            bar.update(max(0, int(1000 * fraction) - bar.n))

        yield show
        show(1.0)
