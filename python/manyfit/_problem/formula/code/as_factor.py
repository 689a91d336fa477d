"""The functions that make a factor: C(), and R's factor(), ordered(), relevel() and cut()."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

from manyfit._base.options import check_integer
from manyfit._problem.formula.code.column_types import as_series, in_categories
from manyfit._problem.formula.code.values import NUMERIC, as_numbers, kind_of, plain
from manyfit._problem.formula.levels import FactorOptions, place_of_reference
from manyfit._problem.labels.matching import printed
from manyfit._problem.series import Column

NUMBERED = "numbered"  # in the state of as.numeric(): the categories whose places it gives
_CUT_MARGIN = 0.001  # of the range, by which R's cut() moves its outer breaks outwards
_MOST_DIGITS = 12  # in the labels of cut()


class AsFactor(NamedTuple):
    """Values that are to be levels, and how to code them."""

    data: Any  # a series, an array or a Column
    options: FactorOptions = FactorOptions()
    ordered: bool = False
    state: dict[str, Any] | None = None

    def series(self) -> Any:
        """As categories, for code that goes on with it. Those of the fitted rows hold for new ones."""
        series = _categories(self.data)
        state = {} if self.state is None else self.state
        if "levels" not in state:
            levels = series.cat.remove_unused_categories().cat.categories
            levels = levels if self.options.levels is None else pd.Index(list(self.options.levels))
            first = place_of_reference(Column(levels.to_series(), None, "levels").labels, self.options.reference)
            state["levels"] = (
                levels[[first, *np.delete(np.arange(len(levels)), first)]].to_numpy() if first else levels.to_numpy()
            )
        return in_categories(series, state["levels"], self.ordered or series.cat.ordered, "its argument")


def _categories(data: Any) -> Any:
    if isinstance(data, AsFactor):
        return data.series()
    if not isinstance(data, Column):
        return pd.Series(data).astype("category")
    if data.kind == "category":
        return as_series(data)
    codes, labels = data.codes(1)
    values = printed(labels.values) if labels.values.dtype.char in "ef" else labels.given
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(values, tupleize_cols=False)))


def labels_of(value: Any) -> Any:
    """A factor, or a column that was passed for its labels, as a series. Anything else stays as it is."""
    return _categories(value) if isinstance(value, AsFactor | Column) else value


def _wrapped(data: Any) -> AsFactor:
    return data if isinstance(data, AsFactor) else AsFactor(data)


def C(data: Any, contrasts: Any = None, levels: Any = None, spans_intercept: bool = True) -> AsFactor:
    """Formulaic's own would code an unseen or missing level as zeros."""
    inner = _wrapped(data)
    return inner._replace(options=FactorOptions(contrasts, levels, spans_intercept, inner.options.reference))


def _factor(data: Any, levels: Any = None, labels: Any = None, ordered: bool = False, _state: Any = None) -> AsFactor:
    if levels is None and labels is None:
        return _wrapped(data)._replace(ordered=bool(ordered), state=_state)
    series = _categories(data)
    if levels is None:
        levels = _state.setdefault("labelled", series.cat.remove_unused_categories().cat.categories.to_numpy())
    known, present = pd.Index(list(levels)), series.cat.categories
    if not known.is_unique:
        raise ValueError("its levels must be distinct")
    if kind_of(known.to_numpy()) == "text" and kind_of(present.to_numpy()) in NUMERIC:  # R's levels are text
        present = pd.Index(list(map(_as_text, present)))
    places = np.append(known.get_indexer(present), -1)[series.array.codes]
    return AsFactor(_labelled(places, known if labels is None else labels, len(known), ordered), state=_state)


def _labelled(places: Any, labels: Any, count: int, ordered: bool) -> Any:
    """Levels that get the same label become one."""
    if isinstance(labels, str) or len(labels) != count:
        raise ValueError(f"labels must be a list with one for each of the {count} levels")
    merged, distinct = pd.Index(list(labels)).factorize()
    return pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[places], distinct, bool(ordered)))


def _ordered(data: Any, levels: Any = None, labels: Any = None, _state: Any = None) -> AsFactor:
    return _factor(data, levels, labels, True, _state)


def _relevel(data: Any, ref: Any, _state: Any = None) -> AsFactor:
    inner = _wrapped(data)
    if inner.options.reference is not None:  # that level stays ahead of the rest
        inner = inner._replace(data=inner.series(), options=inner.options._replace(levels=None))
    return inner._replace(options=inner.options._replace(reference=ref), state=_state)


def _cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
    _state: Any = None,
) -> Any:
    values = as_numbers(x, "cut()")
    if np.ndim(breaks) == 0:
        if "breaks" not in _state:
            _state["breaks"] = _even_breaks(values[np.isfinite(values)], check_integer("breaks", breaks, 2))
        edges = _state["breaks"]
    else:
        edges = np.sort(as_numbers(np.asarray(breaks), "cut()"))
        if len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ValueError("breaks must be a count, or at least two distinct numbers")
    count = len(edges) - 1
    places = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        places[values == (edges[0] if right else edges[-1])] = 0 if right else count - 1
    places[(places >= count) | np.isnan(values)] = -1
    if labels is False:
        return pd.Series(pd.arrays.IntegerArray(places + 1, places < 0))
    names = _intervals(edges, right, include_lowest, dig_lab) if labels is None else labels
    return _labelled(places, names, count, ordered_result)


def _even_breaks(values: Any, count: int) -> Any:
    if not len(values) or values.min() == values.max():
        raise ValueError("cut() needs two distinct finite values to place its breaks")
    edges = np.linspace(values.min(), values.max(), count + 1)
    edges[[0, -1]] += np.array([-1, 1]) * _CUT_MARGIN * np.ptp(values)
    return edges


def _intervals(edges: Any, right: bool, include_lowest: bool, digits: int) -> list[str]:
    """Such as "(0,2.5]", with the fewest digits that tell the edges apart."""
    texts = [repr(float(edge)) for edge in edges]
    for shown in range(digits, _MOST_DIGITS + 1):
        if len(set(rounded := [f"{edge + 0:.{shown}g}".replace("inf", "Inf") for edge in edges])) == len(edges):
            texts = rounded
            break
    opening, closing = (["("], ["]"]) if right else (["["], [")"])
    opening, closing = opening * (len(edges) - 1), closing * (len(edges) - 1)
    if include_lowest:
        opening[0], closing[-1] = "[", "]"
    return [f"{a}{low},{high}{b}" for a, low, high, b in zip(opening, texts, texts[1:], closing, strict=False)]


def _as_numeric(value: Any, _state: Any = None) -> Any:
    """As in R, categories become their places from 1, whatever their labels."""
    series = pd.Series(value)
    if kind_of(series) == "categories":
        known = _state.setdefault(NUMBERED, series.cat.categories.to_numpy())
        if (unknown := series.notna() & ~series.isin(known)).any():
            raise ValueError(
                f"the level {series[unknown].iloc[0]!r} was not among the categories that it first numbered; declare "
                "the same categories for all the rows"
            )
        return (series.cat.codes + 1.0).where(series.notna()).astype(np.float64)
    if kind_of(series) == "text":
        return pd.to_numeric(series, errors="coerce").astype(np.float64)
    return plain(series).astype(np.float64) if kind_of(series) in NUMERIC else as_numbers(series, "as.numeric()")


def _as_integer(value: Any, _state: Any = None) -> Any:
    return np.trunc(_as_numeric(value, _state))


def as_character(value: Any) -> Any:
    series = pd.Series(value)
    codes, labels = series.factorize()
    return pd.Series(np.array([*map(_as_text, labels), np.nan], object)[codes], series.index)


def _as_text(label: Any) -> str:
    """As R writes it."""
    kind = kind_of(label)
    if kind == "times":
        return str(label).removesuffix(" 00:00:00")
    return str(label).upper() if kind == "booleans" else f"{label:.15g}" if kind == "numbers" else str(label)


factor, ordered, relevel, cut = map(stateful_transform, (_factor, _ordered, _relevel, _cut))
as_numeric, as_integer = map(stateful_transform, (_as_numeric, _as_integer))
