"""Records whose fields have a value for each fit."""

from collections.abc import Sequence
from typing import Any

from manyfit._base.types import frozen
from manyfit._output.frames import fit_table
from manyfit._problem.fit_index import Selection
from manyfit._results.record import Record

Axis = tuple[str, Sequence[str] | int]  # its name in a table, and its labels or length


class BatchRecord(Record):
    """Fields are shaped S, or S + (m,) if there is a further `axis`."""

    _selection: Selection
    _axis: Axis | None

    def __init__(self, selection: Selection, axis: Axis | None, **fields: Any) -> None:
        values = {name: value if isinstance(value, tuple) else frozen(value) for name, value in fields.items()}
        super().__init__(_selection=selection, _axis=axis, **values)

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with what identifies each fit, and then the fields."""
        columns = {name: value for name in self._fields if not isinstance(value := getattr(self, name), tuple)}
        return fit_table(self._selection, columns, backend, self._axis)
