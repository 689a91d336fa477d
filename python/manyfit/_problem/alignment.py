"""Rows match by position, so pandas inputs must agree on their index."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from manyfit._problem.frames import Frame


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

    def check_columns(self, frame: "Frame", data: "Frame | None") -> None:
        """For a frame whose columns are the rows of the other inputs. Their names must not contradict those rows'."""
        names, argument = frame.names, frame.argument
        if names == list(map(str, range(len(names)))):
            return
        if self.index is not None and not is_numbered(self.index):
            if len(self.index) == len(names) and list(map(str, self.index.tolist())) != names:
                raise ValueError(
                    f"the columns of {argument} are not the index of {self._owner}, and rows match by position; align "
                    f"them with reindex, or pass {argument}.to_numpy()"
                )
            return
        if data is None or len(data) != len(names):
            return
        for name in data.readable_names:
            labels = list(map(str, data[name].values().tolist()))
            if labels != names and set(labels) == set(names):
                raise ValueError(
                    f"the columns of {argument} are column {name!r} of data in another order, and rows match by "
                    "position; put them in one order"
                )


def is_numbered(index: Any) -> bool:
    """Whether a pandas index is just 0, 1, 2, ..., and so labels nothing."""
    return bool(index.dtype.kind == "i" and index.equals(sys.modules["pandas"].RangeIndex(len(index))))
