"""Compares one cell: a member of one case."""

from decimal import Decimal

import numpy as np
import pandas as pd

from matrix.members import MEMBERS
from matrix.undefined import REFUSALS, applying, may_be_blank
from truth import quiet

RTOL, ATOL = 1e-8, 1e-10
TAILS = ("p", "f_p", "lr_p", "outlier_p")  # held to RTOL alone, since they may be far below ATOL


class Disagreement(AssertionError):
    pass


def require(condition, message):
    if not condition:
        raise Disagreement(message)


def check(name, case):
    """Raises unless the member is refused as documented, or equals its formula."""
    member, refusals = MEMBERS[name], applying(REFUSALS, name, case.recipe)
    try:
        with quiet():
            if member.per == "each":
                result = {index: member.call(case.fit[index], case) for index, d in case.dense.items() if d.solved}
            else:
                result = member.call(case.fit, case)
    except Exception as error:
        if any(isinstance(error, refusal.error) and refusal.phrase in str(error) for refusal in refusals):
            return
        raise
    require(not refusals, "should have been refused")

    with np.errstate(all="ignore"):
        comparisons = list(_comparisons(member, result, case))
    has_number = {}
    for field, index, got, want in comparisons:
        _agree(got, want, f"{field} of fit {index}".strip(), 0 if (field or name) in TAILS else ATOL)
        has_number[field] = has_number.get(field) or want.dtype.kind != "f" or not np.isnan(want).all()
    require(has_number, "compares nothing")
    for field, found in has_number.items():
        require(found or may_be_blank(name, field, case.recipe), f"{field} is NaN in every fit, which tests nothing")


def _comparisons(member, result, case):
    """Each is a field, the index of a fit, and two arrays."""
    if member.per == "batch":
        for field, want in _fields(member.truth(case)).items():
            yield field, (), _get(result, field), want
        return
    truths = _truths(member, case)
    if member.per == "each":
        for index, own in result.items():
            yield from ((field, index, _get(own, field), want) for field, want in truths[index].items())
        return
    if not isinstance(result, pd.DataFrame):
        arrange = {"fit": _by_fit, "row": _by_row, "new row": _by_new_row}[member.per]
        for field in next(iter(truths.values())):
            wanted = {index: truth[field] for index, truth in truths.items() if _is_specified(field, case.dense[index])}
            yield from ((field, *compared) for compared in arrange(_get(result, field), wanted, case))
    if member.tidy:
        yield from _table(member, result if isinstance(result, pd.DataFrame) else result.tidy(), truths, case)


def _is_specified(field, d):
    """The manual does not say what degrees of freedom an F test has for a fit without estimates."""
    return d.solved or field not in ("df_num", "df_den")


def _fields(truth):
    return {name: np.asarray(value) for name, value in (truth if isinstance(truth, dict) else {"": truth}).items()}


def _get(result, field):
    if not field:
        return np.asarray(result)
    value = result[field] if isinstance(result, dict) else getattr(result, field)
    return value if isinstance(value, tuple) else np.asarray(value)


def _truths(member, case):
    """For each index, the fields of that fit. One without estimates has NaN, 0 or false, in the shape of another's."""
    truths = {index: _fields(member.truth(d)) for index, d in case.dense.items() if d.solved or member.always}
    example = next(iter(truths.values()))
    for index, d in case.dense.items():
        if index not in truths:
            truths[index] = {field: _without_estimates(field, value, d, member) for field, value in example.items()}
    return truths


def _without_estimates(field, example, d, member):
    if field in MEMBERS and MEMBERS[field].always:
        return np.asarray(MEMBERS[field].truth(d))
    if example.dtype.kind == "U":
        return example
    shape = (len(d.y), *example.shape[1:]) if member.per == "row" and example.ndim else example.shape
    return np.full(shape, np.nan if example.dtype.kind == "f" else 0, example.dtype)


def _by_fit(got, wanted, case):
    if isinstance(got, tuple):  # labels, which all the fits share
        got = np.broadcast_to(got, (*case.shape, len(got)))
    require(got.shape[: len(case.shape)] == case.shape, f"has shape {got.shape} in a batch of {case.shape}")
    return [(index, got[index], want) for index, want in wanted.items()]


def _by_row(got, wanted, case):
    require(got.shape[: len(case.y_shape)] == case.y_shape, f"has shape {got.shape} where y has {case.y_shape}")
    return [(index, got[case.rows_of(index)], want) for index, want in wanted.items()]


def _by_new_row(got, wanted, case):
    """Each new row takes the prediction of its own group, and is NaN if the fit has no such group."""
    sites = case.new_columns["site"]
    whole = np.full((len(sites), *case.shape[1:]), np.nan)
    for index, want in wanted.items():
        own = sites == case.sites[index[0]]
        whole[(own, *index[1:])] = want[own]
    return [("by new row", got, whole)]


def _table(member, frame, truths, case):
    """A table holds the same numbers, after the columns that say which fit and which entry each is."""
    by_row = member.per == "row"
    shape = case.y_shape if by_row else (*case.shape, -1)
    got = {name: frame[name].to_numpy().reshape(shape) for name in frame}
    for index, truth in truths.items():
        d, place = case.dense[index], case.rows_of(index) if by_row else index
        columns = d.identity | member.tidy(d)
        if by_row:
            numbers = np.indices(case.y_shape)[-1 if case.recipe.stack else 0]
            columns["row"] = numbers[place]
        for field, value in truth.items():
            if field == "matrix":
                columns |= {f"matrix{j}": column for j, column in enumerate(value.T)}
            elif value.ndim < 2 and field not in member.untabled:
                columns[field] = value
        require(set(got) == set(columns), f"the table has the columns {list(got)}, not {list(columns)}")
        for field, want in columns.items():
            if _is_specified(field, d):
                entries = got[field][place]
                yield field, index, entries, np.asarray(want) if np.ndim(want) else np.full(entries.shape, want)


def _agree(got, want, where, atol):
    got = np.asarray(got)
    require(got.shape == want.shape, f"{where}: has shape {got.shape}, not {want.shape}")
    if want.dtype.kind != "f":
        same = got == want
    elif got.dtype.kind == "U":  # the text of a summary
        same = _agree_as_printed(got, want)
    else:
        with np.errstate(invalid="ignore"):
            same = (np.abs(got - want) <= atol + RTOL * np.abs(want)) & np.isfinite(want)
        same |= (got == want) | (np.isnan(got) & np.isnan(want))
    if not np.all(same):
        first = tuple(np.argwhere(~np.asarray(same))[0].tolist())
        raise Disagreement(f"{where}: at {first} it is {got[first]}, not {want[first]}")


@np.vectorize
def _agree_as_printed(text, want):
    """Within half a unit of the last digit."""
    number = Decimal(str(text))
    if number.is_nan() or np.isnan(want):
        return number.is_nan() and np.isnan(want)
    unit = 10.0 ** number.as_tuple().exponent if number else ATOL
    return abs(float(number) - want) <= 0.5 * unit + RTOL * abs(want)
