"""The table of one fit, and the digest of a batch."""

import math
from typing import Any

import numpy as np

from manyfit._presentation.report import Report
from manyfit._presentation.tables import Coded, identity
from manyfit._selection import Selection
from manyfit._status import Status, count_flags

_SAMPLED_FITS = 10_000
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def summarise(fit: Any, selection: Selection, errors: str, most_terms: int | None) -> Report:
    """`fit` is a Fit, of which only public members are read."""
    problem, names = selection.problem, fit.names
    model = problem.design.formula if problem.design is not None else f"{len(names)} coefficient(s)"
    report = (
        _digest(fit, selection, model, names[:most_terms])
        if fit.shape
        else _table(fit, selection, model, names[:most_terms])
    )
    if len(report.rows) < len(names) and report.rows:
        report.notes.insert(0, f"... and {len(names) - len(report.rows):,} more terms; see summary() or tidy()")
    if errors != "classical":
        report.notes.append(f"Standard errors: {errors}")
    return report


def _number(value: Any, digits: int = 4) -> str:
    return "NaN" if np.isnan(value) else f"{value:.{digits}g}"


def _p_value(p: float, log10p: float) -> str:
    if p > 1e-300 or not np.isfinite(log10p):
        return _number(p, 3)
    return f"{10 ** (log10p % 1):.2f}e{math.floor(log10p)}"


def _table(fit: Any, selection: Selection, model: str, names: tuple[str, ...]) -> Report:
    ids = identity(selection, selection.fits.ravel())
    which = [f"{name} = {c.labels.values[c.places[0]] if isinstance(c, Coded) else c[0]}" for name, c in ids.items()]
    rows = []
    for j, name in enumerate(names):
        stars = next((mark for bound, mark in _STARS if fit.p[j] < bound), "")
        remark = "aliased" if fit.aliased[j] else "not estimable" if fit.rank and not fit.estimable[j] else stars
        numbers = [_number(fit.coef[j], 6), _number(fit.se[j]), _number(fit.t[j]), _p_value(fit.p[j], fit.log10p[j])]
        rows.append([name, *numbers, remark])
    notes = [
        f"Residual standard error: {_number(fit.sigma)} on {fit.df_resid:,} degrees of freedom ({fit.nobs:,} rows)",
        f"R-squared: {_number(fit.r2)}, adjusted: {_number(fit.adj_r2)}",
        f"F statistic: {_number(fit.f)}, p-value: {_number(fit.f_p, 3)}",
    ]
    if fit.status:
        notes.append(f"Status: {Status(int(fit.status)).name}")
    title = f"Least squares: {model}" + (f" ({', '.join(which)})" if which else "")
    return Report(title, ["", "Estimate", "Std. Error", "t value", "Pr(>|t|)", ""], rows, notes)


def _digest(fit: Any, selection: Selection, model: str, names: tuple[str, ...]) -> Report:
    count = math.prod(fit.shape)
    keys = f", by {', '.join(selection.problem.keys)}" if selection.problem.keys else ""
    title = f"Least squares: {count:,} fits of {model}{keys}, shape {fit.shape}"
    rows, notes = [], []
    if count:
        step = -(-count // _SAMPLED_FITS)
        for name, values in zip(names, fit.coef.reshape(count, -1)[::step].T, strict=False):
            finite = values[np.isfinite(values)]
            rows.append(
                [name, *map(_number, np.quantile(finite, [0.05, 0.5, 0.95]) if len(finite) else [np.nan] * 3), ""]
            )
        notes.append("Quantiles of the coefficients" + (f", from one fit in {step}" if step > 1 else ""))
        notes.append(f"Rows per fit: {fit.nobs.min():,} to {fit.nobs.max():,}")
        notes.append(f"Flagged: {count_flags(fit.status) or 'none'}")
    return Report(title, ["", "5%", "median", "95%", ""], rows, notes)
