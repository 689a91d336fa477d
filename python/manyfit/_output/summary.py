"""The table of one fit, and the digest of a batch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manyfit._base.status import Status, count_flags
from manyfit._output.frames import Coded, identity
from manyfit._output.report import Report
from manyfit._problem.fit_index import Selection

_SAMPLED_FITS = 10_000
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


Table = tuple[list[str], list[list[str]], list[str]]  # the header, rows and notes of one fit
Describe = Callable[[tuple[str, ...]], Table]


def summarise(title: str, fit: Any, selection: Selection, describe: Describe, most_terms: int | None) -> Report:
    """`describe` gives the table of one fit for some of its names. Only public members are read."""
    problem, names = selection.problem, fit.names
    model = problem.design.formula if problem.design is not None else f"{len(names)} coefficient(s)"
    if fit.shape:
        report = _digest(title, fit, selection, model, names[:most_terms])
    else:
        ids = identity(selection, selection.fits.ravel()).items()
        which = [f"{name} = {c.labels.values[c.places[0]] if isinstance(c, Coded) else c[0]}" for name, c in ids]
        report = Report(
            f"{title}: {model}" + (f" ({', '.join(which)})" if which else ""), *describe(names[:most_terms])
        )
        if fit.status:
            report.notes.append(f"Status: {Status(int(fit.status)).name}")
    if len(report.rows) < len(names) and report.rows:
        report.notes.insert(0, f"... and {len(names) - len(report.rows):,} more terms; see summary() or tidy()")
    return report


def number(value: Any, digits: int = 4) -> str:
    return "NaN" if np.isnan(value) else f"{value:.{digits}g}"


def _p_value(p: float, log10p: float) -> str:
    if p > 1e-300 or not np.isfinite(log10p):
        return number(p, 3)
    return f"{10 ** (log10p % 1):.2f}e{math.floor(log10p)}"


def inference_cells(fit: Any, j: int) -> list[str]:
    """A coefficient's estimate, standard error, statistic, p-value and stars."""
    stars = next((mark for bound, mark in _STARS if fit.p[j] < bound), "")
    return [number(fit.coef[j], 6), number(fit.se[j]), number(fit.t[j]), _p_value(fit.p[j], fit.log10p[j]), stars]


def least_squares_table(fit: Any, names: tuple[str, ...]) -> Table:
    rows = []
    for j, name in enumerate(names):
        *numbers, stars = inference_cells(fit, j)
        remark = "aliased" if fit.aliased[j] else "not estimable" if fit.rank and not fit.estimable[j] else stars
        rows.append([name, *numbers, remark])
    notes = [
        f"Residual standard error: {number(fit.sigma)} on {fit.df_resid:,} degrees of freedom ({fit.nobs:,} rows)",
        f"R-squared: {number(fit.r2)}, adjusted: {number(fit.adj_r2)}",
        f"F statistic: {number(fit.f)}, p-value: {number(fit.f_p, 3)}",
    ]
    return ["", "Estimate", "Std. Error", "t value", "Pr(>|t|)", ""], rows, notes


def _digest(title: str, fit: Any, selection: Selection, model: str, names: tuple[str, ...]) -> Report:
    count = math.prod(fit.shape)
    keys = f", by {', '.join(selection.problem.keys)}" if selection.problem.keys else ""
    title = f"{title}: {count:,} fits of {model}{keys}, shape {fit.shape}"
    rows, notes = [], []
    if count:
        step = -(-count // _SAMPLED_FITS)
        for name, values in zip(names, fit.coef.reshape(count, -1)[::step].T, strict=False):
            finite = values[np.isfinite(values)]
            rows.append(
                [name, *map(number, np.quantile(finite, [0.05, 0.5, 0.95]) if len(finite) else [np.nan] * 3), ""]
            )
        notes.append("Quantiles of the coefficients" + (f", from one fit in {step}" if step > 1 else ""))
        notes.append(f"Rows per fit: {fit.nobs.min():,} to {fit.nobs.max():,}")
        notes.append(f"Flagged: {count_flags(fit.status) or 'none'}")
    return Report(title, ["", "5%", "median", "95%", ""], rows, notes)
