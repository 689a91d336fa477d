"""The table of one fit, and the digest of a batch. Only a result's public members and its index are read."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from manyfit._base.status import Status, count_flags
from manyfit._output.report import Report, counted, number, p_value, stars, with_identity
from manyfit._problem.fit_index import FitIndex

_SAMPLED_FITS = 10_000
_MOST_LISTED = 8  # names, in one cell or note

Table = tuple[list[str], list[list[str]], list[str]]  # the header, rows and notes


def summarise(title: str, model: str, fit: Any, index: FitIndex, table: Table) -> Report:
    """Around the table of one fit, or of a batch."""
    header, rows, notes = table
    if not index.shape:
        status = [f"Status: {Status(int(fit.status)).name}"] if fit.status else []
        return Report(with_identity(f"{title}: {model}", index), header, rows, [*notes, *_dropped(fit, index), *status])
    count = math.prod(index.shape)
    keys = f", by {', '.join(index.problem.keys)}" if index.problem.keys else ""
    title = f"{title}: {count:,} fits of {model}{keys}, shape {index.shape}"
    if not count:
        return Report(title, header, [], [])
    sizes = f"Rows per fit: {fit.nobs.min():,} to {fit.nobs.max():,}"
    flagged = f"Flagged: {count_flags(fit.status) or 'none'}"
    return Report(title, header, rows, [*notes, sizes, *_dropped(fit, index), flagged])


def _dropped(fit: Any, index: FitIndex) -> list[str]:
    counts = index.row_counts
    if counts is None or not hasattr(fit, "nobs") or not (most := np.max(counts - fit.nobs)) > 0:
        return []
    rows = f"Up to {counted(most, 'row')} per fit" if index.shape else counted(most, "row")
    return [f"{rows} dropped for missing values or zero weight"]


def quantile_table(names: Sequence[str], coef: Any) -> Table:
    """Of a batch's coefficients."""
    count = math.prod(coef.shape[:-1])
    step = max(1, -(-count // _SAMPLED_FITS))
    rows = []
    for name, values in zip(names, coef.reshape(count, coef.shape[-1])[::step].T, strict=False):
        finite = values[np.isfinite(values)]
        rows.append([name, *map(number, np.quantile(finite, [0.05, 0.5, 0.95]) if len(finite) else [np.nan] * 3), ""])
    note = "Quantiles of the coefficients" + (f", from one fit in {step}" if step > 1 else "")
    return ["", "5%", "median", "95%", ""], rows, [note]


def test_headings(df: Any) -> tuple[str, str]:
    """Of a statistic and its two-sided p-value."""
    letter = "z" if np.size(df) and np.isinf(df).all() else "t"
    return f"{letter} value", f"Pr(>|{letter}|)"


def inference_cells(fit: Any, j: int) -> list[str]:
    """A coefficient's estimate, standard error, statistic, p-value and stars."""
    p = fit.p[j]
    return [number(fit.coef[j], 6), number(fit.se[j]), number(fit.t[j]), p_value(p, fit.log10p[j]), stars(p)]


def degrees(df: Any) -> str:
    """Whole ones in full."""
    return f"{int(df):,}" if float(df).is_integer() else number(df)


def term_list(names: Sequence[str]) -> str:
    more = f", and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more
