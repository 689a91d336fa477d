"""Records: what a result's methods return. They are frozen, have `tidy`, and print as tables."""

import math
from typing import Any, ClassVar

import numpy as np

from manyfit._base.types import Integers
from manyfit._output.report import Report, Style, counted, table_report, with_identity
from manyfit._output.tables import Column, Flat, by_fit, by_row, take_rows
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, ROW
from manyfit._results.labelled import Labelled, TermAxis

ROWS_SHOWN = 20  # of a batch, or of a record by row
_ROWS_SHOWN_OF_ONE_FIT = 60


class Record(Labelled):
    _title = ""
    _notes: tuple[str, ...] = ()

    def _require_writable(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is read-only")

    def _shown(self) -> tuple[dict[str, Column], dict[str, Style]]:
        """The columns to print, and the style of each that is not a label."""
        columns = self._tidy_columns()
        return columns, {name: Style(name) for name in columns if name not in self._term_column()}

    def _report(self, most_terms: int | None) -> Report:
        index, count = self._index, math.prod(self._index.shape)
        head = self._at(np.arange(min(count, ROWS_SHOWN))) if index.shape else self
        columns, styles = head._shown()
        flat = by_fit(head._index, columns)
        rows_per_fit = _length(flat) // max(1, math.prod(head._index.shape))
        if index.shape:
            title = f"{self._title}: {counted(count, 'fit')}, shape {index.shape}"
            whole_fits = max(1, ROWS_SHOWN // max(1, rows_per_fit))
            shown = min(whole_fits * rows_per_fit, _ROWS_SHOWN_OF_ONE_FIT)
        else:
            title, shown = with_identity(self._title, index), _ROWS_SHOWN_OF_ONE_FIT
            flat = {name: flat[name] for name in columns}
        notes = [*more_rows(count * rows_per_fit - shown), *self._notes]
        return table_report(title, take_rows(flat, slice(shown)), styles, notes)


class RowRecord(Record):
    """Of fields by row, each of which belongs to one fit."""

    _index: FitIndex
    _SHOWN: ClassVar[tuple[str, ...]]

    @property
    def _term_axis(self) -> TermAxis | None:
        return None

    def _fits_and_rows(self) -> tuple[Integers, Integers]:
        """For each entry in turn, its fit's position among the call's (-1 for none), and its row."""
        raise NotImplementedError

    def _flatten(self, columns: dict[str, Column], terms: Any) -> Flat:
        if terms is not None:
            self._term_places(terms)
        return by_row(self._index, *self._fits_and_rows(), {name: column.values for name, column in columns.items()})

    def _tidy_columns(self) -> dict[str, Column]:
        return {name: self._column(name) for name in self._fields if self._declared[name].dims == (ROW,)}

    def _default_variables(self) -> list[str]:
        return [name for name in self._fields if self._declared[name].dims in ((ROW,), (FIT,))]

    def _dims(self, name: str) -> tuple[str, ...]:
        return self._declared[name].dims

    def _report(self, most_terms: int | None) -> Report:
        fits, rows = self._fits_and_rows()
        known = np.flatnonzero(fits >= 0)
        head = known[:ROWS_SHOWN]
        columns = {name: getattr(self, name).flat[head] for name in self._SHOWN}
        notes = [*more_rows(len(known) - len(head)), *self._notes]
        flat = by_row(self._index, fits[head], rows[head], columns)
        return table_report(self._title, flat, {name: Style(name) for name in self._SHOWN}, notes)


def more_rows(count: int) -> list[str]:
    return [f"... and {counted(count, 'more row')}; see tidy()"] if count > 0 else []


def _length(flat: Flat) -> int:
    """The last column is one of numbers."""
    return len([*flat.values()][-1])
