"""Rows match by position, so pandas inputs must agree on their index."""

import sys
from typing import Any


class Alignment:
    def __init__(self) -> None:
        self.index: Any = None
        self._owner = ""

    def check(self, value: Any, argument: str) -> None:
        pandas = sys.modules.get("pandas")
        if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
            return
        if self.index is None:
            self.index, self._owner = value.index, argument
        elif len(value.index) == len(self.index) and not value.index.equals(self.index):
            raise ValueError(
                f"{self._owner} and {argument} have a different index, and rows match by position; align them with "
                "reindex, or pass arrays with to_numpy()"
            )
