"""What the plots ask of a result: its kind, its terms, its names and its rows."""

from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Array, Floats, Integers
from manyfit._output.report import identity_of
from manyfit._problem.term_names import as_terms, position_of
from manyfit._results.fit import Fit
from manyfit._results.regression import Regression
from manyfit._solve.rows import rows_for


def require_members(result: Any, members: tuple[str, ...], wanted: str) -> None:
    if not isinstance(result, Regression) or not all(hasattr(type(result), member) for member in members):
        raise TypeError(f"fit must be {wanted}; got a {type(result).__name__}")


def require_one(shape: tuple[int, ...], plot: str, name: str = "fit") -> None:
    if shape:
        raise ValueError(
            f"{plot} draws one fit, and {name} is a batch of shape {shape}; pass {name}[i] or {name}.group(key)"
        )


def require_one_least_squares(fit: Any, plot: str) -> None:
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, as from ols; got a {type(fit).__name__}")
    require_one(fit.shape, plot)


def find_term(fit: Any, term: Any, argument: str = "term") -> int:
    """The place of a coefficient, from its name or index. None stands for the only slope."""
    names = fit.names
    if term is None and len(choices := slopes(fit)) == 1:
        return choices[0]
    if isinstance(term, str) and term in names:
        return int(names.index(term))
    if (place := position_of(term, len(names))) is not None:
        return place
    listed = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
    raise ValueError(f"{argument} must be a name or an index in fit.names ({listed}); got {describe(term)}")


def find_terms(fit: Any, terms: Any) -> list[int]:
    if terms is None:
        return slopes(fit)
    given = as_terms(terms)
    if not given:
        raise ValueError("terms must name at least one coefficient; got none")
    return [find_term(fit, term, "each of terms") for term in given]


def slopes(fit: Any) -> list[int]:
    """Or the intercept, if it stands alone."""
    k = len(fit.names)
    return list(range(int(k > 1 and fit._index.problem.intercept), k))


def response_name(fit: Any) -> str:
    names = fit._index.problem.response_names
    return "y" if names is None else str(names[int(fit._index.fits) % len(names)])


def fit_name(fit: Any, place: int) -> str:
    """Of the fit at a flat position in a batch: its keys and its response, else its index."""
    return ", ".join(identity_of(fit._index.at(np.asarray(place))).values())


class Sample(NamedTuple):
    """The rows that one fit used."""

    places: Integers  # in results by row, such as resid
    numbers: Integers  # in the input
    weights: Floats
    resid: Floats


def sample_of(fit: Any, plot: str) -> Sample:
    index = fit._index
    fit._rows.require_disjoint(plot)
    rows = rows_for(index, plot)
    weights = np.ones(rows.n) if rows.weights is None else np.asarray(rows.weights, dtype=np.float64)
    places = np.flatnonzero(np.isfinite(fit.resid) & (weights > 0))
    if not len(places):
        raise ValueError(f"{plot} needs a fit with estimates, and this has none; see fit.status")
    numbers, groups = places, index.problem.rows.groups
    if groups is not None:
        numbers = np.sort(groups.take(index.factors(plot)[0].ravel()).places())[places]
    return Sample(places, numbers, weights[places], fit.resid[places])


def design_of(fit: Fit, sample: Sample) -> Floats:
    """Without the column of the intercept."""
    rows = fit._index.rows()
    blocks = [np.asarray(block)[sample.places] for block in rows.blocks]
    return np.column_stack([np.empty((len(sample.places), 0)), *blocks]).astype(np.float64)


def along(x: Any, numbers: Integers, lengths: tuple[int, int], places: Integers) -> Array:
    """Values of `x`, which covers either the rows of the whole input or those of the selected fits."""
    values = np.asarray(x)
    if values.ndim != 1 or len(values) not in lengths:
        counts = " or ".join(map(str, dict.fromkeys(lengths)))
        raise ValueError(f"x must have a value for each of the {counts} rows; got shape {values.shape}")
    return np.asarray(values[numbers if len(values) == lengths[0] else places])


def name_of(x: Any, default: str) -> str:
    name = getattr(x, "name", None)
    return name if isinstance(name, str) and name else default
