"""What a result says of itself, before it is written as text or as HTML."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from manyfit._output.tables import Flat
from manyfit._problem.coded import Coded
from manyfit._problem.index import Index

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_LEAST_EXACT_P = 1e-300  # a smaller p-value has lost digits to underflow
_LARGEST_PLAIN = 1e9  # a number under this is written without an exponent, once it has all its digits


class Report(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]  # the first few cells and the last are text, the others numbers
    notes: list[str]
    label_columns: int = 1


class Style(NamedTuple):
    """How to show a column of numbers."""

    heading: str
    digits: int = 4
    is_p: bool = False  # the last such column earns the stars
    logs: str | None = None  # the column, itself not shown, with their log10, for those that underflow


def printable(text: str) -> str:
    """Users' names must not move the cursor or start a line."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def number(value: Any, digits: int = 4) -> str:
    """To that many significant digits."""
    if np.isnan(value):
        return "NaN"
    if np.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < _LARGEST_PLAIN else f"{value:.{digits}g}"


def p_value(p: float, log10p: float = math.nan) -> str:
    if not p <= _LEAST_EXACT_P:
        return number(p, 3)
    if not np.isfinite(log10p):
        return f"<{_LEAST_EXACT_P:g}"
    mantissa, carry = f"{10 ** (log10p % 1):.2e}".split("e")  # 9.999 rounds into the next power
    return f"{mantissa}e{math.floor(log10p) + int(carry)}"


def stars(p: Any) -> str:
    return "" if p is None else next((mark for bound, mark in _STARS if p < bound), "")


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def identity_of(index: Index) -> dict[str, str]:
    """What tells one fit from the others of its call."""
    return {name: str(_entries(column)[0]) for name, column in index.identity(index.fits.ravel()).items()}


def with_identity(title: str, index: Index) -> str:
    which = [f"{name} = {label}" for name, label in identity_of(index).items()]
    return f"{title} ({', '.join(which)})" if which else title


def table_report(title: str, flat: Flat, styles: Mapping[str, Style], notes: list[str]) -> Report:
    """Columns with no style are labels, and come first. None is a blank cell."""
    entries = {name: _entries(column) for name, column in flat.items()}
    hidden = {style.logs for style in styles.values()}
    labels = [name for name in entries if name not in styles and name not in hidden]
    cells = [list(map(str, entries[name])) for name in labels]
    starred: Any = [None] * max(map(len, entries.values()), default=0)
    for name, style in styles.items():
        values = entries[name]
        if style.is_p:
            logs = [math.nan] * len(values) if style.logs is None else entries[style.logs]
            cells.append(["" if p is None else p_value(p, log) for p, log in zip(values, logs, strict=True)])
            starred = values
        else:
            cells.append([_cell(value, style.digits) for value in values])
    rows = [list(row) for row in zip(*cells, map(stars, starred), strict=True)]
    header = [*("" if name == "term" else name for name in labels), *(style.heading for style in styles.values()), ""]
    return Report(title, header, rows, notes, len(labels))


def _entries(column: Any) -> Any:
    return column.labels.take(column.places).given if isinstance(column, Coded) else column


def _cell(value: Any, digits: int) -> str:
    if value is None:
        return ""
    return number(value, digits) if isinstance(value, float) else str(value)
