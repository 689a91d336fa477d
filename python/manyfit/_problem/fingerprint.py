"""Tells whether the caller has written to arrays that a result reads again."""

from typing import Any

from manyfit._native import core
from manyfit._native.rows import Rows


class Fingerprint:
    def __init__(self, rows: Rows, threads: int) -> None:
        self._rows, self._threads = rows, threads
        self._checksum = core.fingerprint(rows, threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickle has no rows

    def __deepcopy__(self, memo: Any) -> "Fingerprint":
        return self

    def require_unchanged(self, what: str) -> None:
        if core.fingerprint(self._rows, self._threads) != self._checksum:
            raise ValueError(
                f"the data have changed since the fit, and {what} reads the original arrays again; fit a copy if you "
                "will write to them"
            )
