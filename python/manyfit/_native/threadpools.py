"""Lets threadpoolctl see and limit the default number of threads."""

from typing import Any

from manyfit._base.version import __version__
from manyfit._native import core


def register() -> None:
    try:
        import threadpoolctl
    except ImportError:
        return
    if not hasattr(threadpoolctl, "register"):  # before its version 3.2
        return

    class Controller(threadpoolctl.LibController):  # type: ignore[misc]
        user_api = internal_api = "manyfit"
        filename_prefixes = ("_core.",)
        check_symbols = ("manyfit_is_loaded",)

        def get_num_threads(self) -> int:
            # Not strict: threadpoolctl asks on behalf of any library, and those must not fail for our variable.
            return core.default_threads(strict=False)

        def set_num_threads(self, num_threads: int, **_: Any) -> None:
            core.set_default_threads(0)
            if num_threads != self.get_num_threads():  # putting the old count back must not pin it
                core.set_default_threads(num_threads)

        def get_version(self) -> str:
            return __version__

    threadpoolctl.register(Controller)
