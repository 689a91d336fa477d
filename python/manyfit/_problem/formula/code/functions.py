"""The functions that every formula knows."""

import builtins
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from manyfit._problem import bases
from manyfit._problem.formula.code import as_factor, lags, splines
from manyfit._problem.formula.code.operators import is_among, keep_gaps_and_infinities
from manyfit._problem.formula.code.times import calendar_days, require_iso_dates
from manyfit._problem.formula.code.values import (
    NUMERIC,
    as_numbers,
    described,
    floats,
    is_array,
    kind_of,
    like,
    logical,
    missing,
    plain,
    with_categories,
    with_gaps,
)
from manyfit._problem.labels.times import has_calendar


def identity(value: Any) -> Any:
    return value


def days(times: Any) -> Any:
    """Dates as days since 1970-01-01 UTC, and durations as days. Those of cftime count in their own calendar."""
    series = plain(pd.Series(times))
    if series.dtype == object and has_calendar(series.to_numpy()):
        counted = calendar_days(series)
        return counted if np.ndim(times) else counted.iloc[0]
    if isinstance(series.dtype, pd.PeriodDtype) or pd.api.types.infer_dtype(series) == "period":
        series = series.infer_objects().dt.start_time
    elif series.dtype.kind == "O" or (series.dtype.kind not in "Mm" and series.isna().all()):
        require_iso_dates(series.unique())
        series = pd.to_datetime(series, format="ISO8601", utc=True)
    if series.dtype.kind not in "Mm":
        raise TypeError(f"days() takes dates or durations, and got {described(series)}")
    if series.dtype.kind == "M":
        series = series - pd.Timestamp(0, unit="s", tz=None if series.dt.tz is None else "UTC")
    result = series / pd.Timedelta(days=1)
    return result if np.ndim(times) else result.iloc[0]


def _scale(data: Any, center: Any = True, scale: Any = True, ddof: float = 1, _state: Any = None) -> Any:
    """It learns from the finite values."""
    values = as_numbers(data, "scale() or center()")
    if not _state:
        finite = np.isfinite(values)
        count = np.count_nonzero(finite, axis=0)
        mean = np.where(finite, values, 0).sum(axis=0) / count
        _state["center"] = mean if center is True else np.asarray(center, np.float64)
        spread = np.sqrt((np.where(finite, values - _state["center"], 0) ** 2).sum(axis=0) / (count - ddof))
        _state["scale"] = spread if scale is True else np.asarray(1 if scale is False else scale, np.float64)
    return keep_gaps_and_infinities((values - _state["center"]) / _state["scale"], [values])


def _center(data: Any, _state: Any = None) -> Any:
    return _scale(data, scale=False, _state=_state)


def _standardize(x: Any, center: Any = True, rescale: Any = True, ddof: float = 0, _state: Any = None) -> Any:
    return _scale(x, center, rescale, ddof, _state)


def _statistic(name: str, method: str) -> Any:
    def statistic(x: Any, *, na_rm: bool = True, _state: Any = None) -> Any:
        """Of the fitted rows, for new ones too."""
        if not _state:
            values = as_numbers(x, f"{name}()").ravel()
            value = float(getattr(pd.Series(values), method)(skipna=bool(na_rm)))
            _state["value"] = np.inf if np.isnan(value) and np.isinf(values).any() else value
        return np.float64(_state["value"])

    return stateful_transform(statistic)


def log(x: Any, base: Any = None) -> Any:
    numbers = [as_numbers(own, "log()") for own in ([x] if base is None else [x, base])]
    result = np.log(numbers[0]) if base is None else np.log(numbers[0]) / np.log(numbers[1])
    if base is not None and np.ndim(base) == 0 and base in (2, 10):  # so that log(1000, 10) is 3, to the last bit
        result = (np.log2 if base == 2 else np.log10)(numbers[0])
    return like(keep_gaps_and_infinities(result, numbers), [x, base]) if np.ndim(result) else result


def _dummy(f: Any, levels: Any = None, _state: Any = None) -> Any:
    """As in lme4: a column of 0 and 1 for each of some levels, by default for all but the first."""
    series = plain(pd.Series(f))
    if not _state:
        present = pd.Series(f).astype("category").cat.remove_unused_categories().cat.categories.tolist()
        by_text = {f"{level:g}" if isinstance(level, float) else str(level): level for level in present}
        wanted = present[1:] if levels is None else list(levels) if np.ndim(levels) else [levels]
        if unknown := [own for own in wanted if own not in present and own not in by_text]:
            raise ValueError(f"dummy() found no row with the level {unknown[0]!r}")
        _state["levels"] = [own if own in present else by_text[own] for own in wanted]
    columns = {str(level): floats(is_among(series, [level])) for level in _state["levels"]}
    table = pd.DataFrame(columns, series.index)
    return table.iloc[:, 0] if len(columns) == 1 else table


def exp10(x: Any) -> Any:
    return like(np.power(10.0, as_numbers(x, "exp10()")), [x])  # Formulaic's has the operands swapped


def if_else(test: Any, yes: Any, no: Any) -> Any:
    """Missing where the test is, or the value that it chooses."""
    truth = as_numbers(test, "the test of ifelse() or where()")
    if not truth.ndim:
        return np.nan if np.isnan(truth) else yes if truth else no
    choices = [own for own in (yes, no) if is_array(own) or not missing(own)]
    chosen = _choose_categories(truth != 0, yes, no) if "categories" in map(kind_of, choices) else None
    if chosen is None:
        chosen = _choose(truth != 0, plain(yes), plain(no), {kind_of(own) for own in choices})
    chosen = like(chosen, [test, yes, no]) if isinstance(chosen, np.ndarray) else chosen
    return with_gaps(chosen, np.isnan(truth)) if truth.ndim == 1 and np.isnan(truth).any() else chosen


def _choose(truth: Any, yes: Any, no: Any, kinds: set[str]) -> Any:
    if kinds == {"booleans"}:
        chosen = np.where(truth, floats(yes), floats(no))
        return logical(chosen == 1, np.isnan(chosen), ())
    if kinds <= set(NUMERIC) or all(kind_of(own) in NUMERIC for own in (yes, no)):
        return np.where(truth, *(np.nan if own is None else own for own in (yes, no)))
    if kinds == {"times", "text"}:
        require_iso_dates(own for own in (yes, no) if not is_array(own))
    first = (
        yes
        if isinstance(yes, pd.Series)
        else pd.Series(yes, getattr(no, "index", None) if is_array(no) else range(len(truth)))
    )
    chosen = first.astype(object) if "times" not in kinds else first
    return chosen.where(truth, np.asarray(no) if is_array(no) and "times" not in kinds else no).infer_objects()


def _choose_categories(truth: Any, yes: Any, no: Any) -> Any:
    """None unless one is categories, and the other the same categories or one label."""
    kept, other, keeps = (yes, no, truth) if kind_of(yes) == "categories" else (no, yes, ~truth)
    if is_array(other):
        return kept.where(keeps, other) if other.dtype == kept.dtype else None
    if kept.cat.categories.dtype.kind in "iuf" or not (missing(other) or isinstance(other, str)):
        return None
    if not missing(other) and other not in kept.cat.categories:
        kept = with_categories(kept, [other])
    return kept.where(keeps, other)


def select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    """As NumPy's."""
    pairs = list(zip(condlist, choicelist, strict=True))
    return reduce(lambda otherwise, pair: if_else(pair[0], pair[1], otherwise), reversed(pairs), default)


def _extreme(name: str, keeping_gaps: Any, skipping_gaps: Any) -> Any:
    def extreme(first: Any, *others: Any, na_rm: bool = False) -> Any:
        numbers = [as_numbers(own, f"{name}()") for own in (first, *others)]
        return like(np.asarray(reduce(skipping_gaps if na_rm else keeping_gaps, numbers)), [first, *others])

    return extreme


def is_na(value: Any) -> Any:
    return logical(missing(value), np.asarray(False), [value])


def concatenate(*items: Any) -> list[Any]:
    """R's c()."""
    return [item for own in items for item in (own if np.ndim(own) else [own])]


def cbind(*columns: Any, **named: Any) -> dict[str, Any]:
    return {str(j + 1): own for j, own in enumerate(columns)} | named


_BASES = (bases.bspline, bases.fourier, bases.haar, bases.polynomial)
_FROM_R: dict[str, Any] = {
    "TRUE": True,
    "FALSE": False,
    "NA": np.nan,
    "Inf": np.inf,
    "c": concatenate,
    "cbind": cbind,
    **dict.fromkeys(("factor", "as_factor"), as_factor.factor),
    **dict.fromkeys(("ordered", "as_ordered"), as_factor.ordered),
    "relevel": as_factor.relevel,
    "cut": as_factor.cut,
    "as_numeric": as_factor.as_numeric,
    "as_integer": as_factor.as_integer,
    "as_character": as_factor.as_character,
    "ifelse": if_else,
    "is_na": is_na,
    "floor": np.floor,
    "ceiling": np.ceil,
    "dummy": stateful_transform(_dummy),
    "ns": splines.ns,
    "pmin": _extreme("pmin", np.minimum, np.fmin),
    "pmax": _extreme("pmax", np.maximum, np.fmax),
    "mean": _statistic("mean", "mean"),
    "sd": _statistic("sd", "std"),
}
FROM_R = frozenset(_FROM_R)
_FROM_NUMPY = ("log10", "log2", "log1p", "exp", "exp2", "expm1", "sqrt", "sin", "cos", "tan", "pi")
_CONTRASTS = ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")
BUILT_IN: dict[str, Any] = {
    **_FROM_R,
    **{name: TRANSFORMS[name] for name in _CONTRASTS},
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{function.__name__: function for function in (*_BASES, *lags.FUNCTIONS, days, log, exp10, as_factor.C)},
    **{function.__name__[1:]: stateful_transform(function) for function in (_scale, _center, _standardize)},
    "poly": splines.poly,
    "bs": splines.bs,
    "cr": splines.cr,
    "cs": splines.cr,
    "cc": splines.cc,
    "np": np,
    "I": identity,
}

# All their arguments are rows or constants. Of the other built-in functions, only the first is rows.
ROW_BY_ROW = (if_else, log, cbind, BUILT_IN["pmin"], BUILT_IN["pmax"])
TAKE_FACTORS = (as_factor.C, as_factor.factor, as_factor.ordered, as_factor.relevel, identity)
_R_FACTORS = (as_factor.factor, as_factor.ordered, as_factor.relevel)
TAKE_LABELS = (*_R_FACTORS, as_factor.as_character, is_among, BUILT_IN["dummy"])
# An accumulator refuses these. It lets the other transforms keep what the first chunk taught them, with a warning,
# since programs rely on that.
LEARN_FROM_ALL_ROWS = (
    as_factor.cut,
    splines.ns,
    BUILT_IN["mean"],
    BUILT_IN["sd"],
    BUILT_IN["dummy"],
    as_factor.as_numeric,
    as_factor.as_integer,
    *_R_FACTORS,
)
# Where these give a missing value from present ones, the code asked for it.
MAKE_NO_GAPS = (if_else, select, cbind, concatenate, identity, as_factor.C, as_factor.relevel, *ROW_BY_ROW[-2:])
_OWN = {id(own) for own in (*BUILT_IN.values(), select, is_among) if not isinstance(own, np.ufunc)}


def is_own(function: Any) -> bool:
    return id(function) in _OWN


def is_basis(value: Any) -> bool:
    return isinstance(value, bases.Basis)


def is_replaced(name: str, value: Any) -> bool:
    """Whether a name that the caller has imported means the built-in one, since its own could not do the job."""
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    if package == "patsy":
        return name in _CONTRASTS
    if package == "formulaic" or any(value is own for own in TRANSFORMS.values() if own is not np):
        return name in BUILT_IN and value is TRANSFORMS.get(name)
    return name in BUILT_IN and (package == "math" or value is np.diff)


def stand_in(function: Any, args: Sequence[Any]) -> Any:
    """For a function that would lose a gap, or its state."""
    if function is np.where and len(args) == 3:
        return if_else
    if function is np.select:
        return select
    if function is np.isin and len(args) == 2 and np.ndim(args[0]) == 1:
        return is_among
    if function is builtins.abs:
        return np.abs if args and is_array(args[0]) and kind_of(args[0]) != "times" else function
    if function in (builtins.min, builtins.max, builtins.sum) and len(args) == 1 and isinstance(args[0], pd.Series):
        return getattr(pd.Series, function.__name__)
    if hasattr(function, "__patsy_stateful_transform__"):
        return _from_patsy(function.__patsy_stateful_transform__)
    return function


def _from_patsy(kind: type) -> Any:
    def transform(*args: Any, _state: dict[str, Any], **kwargs: Any) -> Any:
        instance = kind()
        if not _state:
            instance.memorize_chunk(*args, **kwargs)
            instance.memorize_finish()
            _state.update(vars(instance))
        instance.__dict__ = dict(_state)
        return instance.transform(*args, **kwargs)

    transform.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return transform
