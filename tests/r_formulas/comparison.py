"""One case in one library, against R's answer."""

import warnings

import numpy as np

import manyfit as mf
from r_formulas.frames import FITTED, NEW, build


class Difference(Exception):
    pass


def outcome(case):
    """What R made of it, and so what can be compared."""
    answer = case["answer"]
    if "refusal" in answer:
        return "R refuses"
    return max((fit["outcome"] for fit in answer["fits"]), key=["fitted", "nearly singular", "infinite"].index)


def difference(frame, case, library):
    """The first thing that differs, or None."""
    columns = [column for column in frame if case["columns"] is None or column["name"] in case["columns"]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mf.FitWarning)
        try:
            _compare(case, lambda rows: build(columns, rows, library))
        except Difference as found:
            return str(found)
        except Exception as error:
            return f"raises {type(error).__name__}: {error}"
    return None


def _require(condition, message):
    if not condition:
        raise Difference(message)


def _compare(case, table):
    answer, data = case["answer"], table(range(FITTED))
    try:
        fit = mf.ols(case["formula"], data, weights=case["weights"])
    except (ValueError, TypeError):
        if "refusal" in answer:
            return
        raise
    if "refusal" in answer:
        return
    _require(np.size(fit.nobs) == len(answer["fits"]), f"{np.size(fit.nobs)} responses; R has {len(answer['fits'])}")
    for response, theirs in enumerate(answer["fits"]):
        _compare_fit(fit, response, theirs)
    _compare_design(fit, answer)
    _compare_predictions(fit, answer, table)


def _compare_fit(fit, response, theirs):
    nobs, rank, status = (int(np.ravel(member)[response]) for member in (fit.nobs, fit.rank, fit.status))
    rows, infinite = theirs["rows"], theirs["outcome"] == "infinite"
    _require(nobs == len(rows), f"nobs is {nobs}; R has {len(rows)}")
    flagged = bool(status & mf.Status.NONFINITE)
    _require(flagged == infinite, f"status is {mf.Status(status)!r}; R meets {'an' if infinite else 'no'} infinity")
    if infinite:
        return
    used = np.flatnonzero(~np.isnan(fit.resid.reshape(FITTED, -1)[:, response])).tolist()
    _require(used == rows, f"rows {sorted({*used} ^ {*rows})} are used by only one")
    if theirs["outcome"] == "fitted":
        _require(rank == theirs["rank"], f"rank is {rank}; R has {theirs['rank']}")
        _require_close("fitted", fit.fitted.reshape(FITTED, -1)[rows, response], theirs["fitted"], 1e-8)


def _require_close(what, ours, theirs, tolerance):
    theirs = np.array(theirs, float)
    close = np.isclose(ours, theirs, 0, tolerance * np.nanmax(np.abs(theirs), initial=1), equal_nan=True)
    _require(close.all(), f"{what} has {ours[~close][:3]}; R has {theirs[~close][:3]}")


def design(fit):
    """Without the intercept, and NaN in missing rows."""
    rows = fit._index.problem.rows
    matrix = np.column_stack([np.empty((FITTED, 0)), *(np.asarray(block, float) for block in rows.blocks)])
    for mask in rows.gaps:
        matrix[np.asarray(mask).reshape(FITTED, -1).any(axis=1)] = np.nan
    return matrix


def _compare_design(fit, answer):
    intercept = "Intercept" in fit.names
    _require(intercept == answer["intercept"], f"{'an' if intercept else 'no'} intercept, unlike R")
    ours = design(fit)[answer["rows"]]
    theirs = np.array(answer["design"], float).reshape(len(answer["design"]), len(ours)).T
    _require(np.isfinite(ours).all(), "the design is not finite where R's is")
    names, widths = list(fit.names)[intercept:], f"{ours.shape[1]} columns; R has {theirs.shape[1]}"
    if ours.shape != theirs.shape:
        # Only an interaction without its margins gives R redundant columns.
        _require(not answer["margins"] and ours.shape[1] < theirs.shape[1], widths)
        ours, theirs = (np.column_stack([np.ones((len(m), int(intercept))), m]) for m in (ours, theirs))
        _require(_spans(ours, theirs) and _spans(theirs, ours), f"another span, with {widths}")
    elif answer["interactions"]:  # the two order their products differently
        left = list(theirs.T)
        for name, column in zip(names, ours.T, strict=True):
            nearest = min(range(len(left)), key=lambda j: np.abs(left[j] - column).max(initial=0))
            _require_close(f"column {name}", column, left.pop(nearest), 1e-10)
    else:
        for name, column, other in zip(names, ours.T, theirs.T, strict=True):
            _require_close(f"column {name}", column, other, 1e-10)


def _spans(basis, columns):
    basis, columns = (m / np.maximum(np.linalg.norm(m, axis=0), 1e-6) for m in (basis, columns))
    return np.abs(basis @ np.linalg.lstsq(basis, columns, rcond=1e-11)[0] - columns).max(initial=0) < 1e-6


def _compare_predictions(fit, answer, table):
    rows = answer["new_rows"]
    if len(rows) < NEW:
        try:
            fit.predict(table(range(FITTED, FITTED + NEW)))
        except ValueError:
            pass
        else:
            raise Difference("predicts at an unseen level, or beyond the range of bs()")
    if not rows:
        return
    predicted = fit.predict(table([FITTED + row for row in rows])).reshape(-1, len(rows))
    for ours, theirs in zip(predicted, answer["fits"], strict=True):
        if theirs["outcome"] == "fitted":
            judged = np.array(theirs["judged"])
            _require_close("predict", ours[judged], np.array(theirs["predicted"], float)[judged], 1e-7)
