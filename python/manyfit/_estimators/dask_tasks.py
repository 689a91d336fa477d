"""What a Dask worker does with one partition or block. Nothing here imports Dask."""

from dataclasses import replace
from typing import Any

import numpy as np

from manyfit._base.status import silent
from manyfit._estimators.accumulator import Accumulator
from manyfit._estimators.ols import ols
from manyfit._native.rows import Rows
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.labels.labels import is_missing
from manyfit._problem.lazy.order import unequal_partitions
from manyfit._results.fit import Fit
from manyfit._results.fit.partial import PartialFit
from manyfit._solve.solution import Solution


def accumulate(X: Any, y: Any, by: Any, weights: Any, options: dict[str, Any]) -> Accumulator:
    require_one_length(X, y, by, weights)
    total = Accumulator(options["intercept"], threads=options["threads"])
    if len(y):
        with silent():  # the survey has warned of the formula
            chunk = total._read(X, y, None, by, weights, 0, options["missing"], **options["formula"])
        total._combine(chunk, remove=False)
    return total


def require_one_length(X: Any, y: Any, by: Any, weights: Any) -> None:
    """Of one partition, even if it is empty in some of them."""
    keys = {f"by[{place}]": key for place, key in enumerate(by)} if isinstance(by, list) else {"by": by}
    pieces = {"X": X, "data" if isinstance(X, str) else "y": y, **keys, "weights": weights}
    lengths = {name: len(piece) for name, piece in pieces.items() if piece is not None and not isinstance(piece, str)}
    if len(set(lengths.values())) > 1:
        raise unequal_partitions({name: f"{length} rows in one" for name, length in lengths.items()})


def survey_partition(formula: str, data: Any, weights: Any, sides: list[str], scope: dict[str, Any]) -> Any:
    from manyfit._problem.formula.survey import survey

    require_one_length(formula, data, None, weights)
    return survey(formula, data, sides, scope, weights)


def merged(*parts: Accumulator) -> Accumulator:
    """A task may be run again, so its inputs are never changed."""
    total = Accumulator(parts[0]._intercept, threads=parts[0]._threads)
    for part in parts:
        total.merge(part)
    return total


def split(total: Accumulator, count: int) -> list[Accumulator]:
    """By a hash of the keys that is the same in every process, and whatever dtype a partition gave them."""
    import pandas as pd

    chunk = total._snapshot(in_order=False)
    if chunk is None:
        return [total] * count
    hashes = np.zeros(len(chunk.tables[0]), np.uint64)
    for labels in chunk.problem.keys.values():
        known = ~is_missing(labels.values)
        values = pd.Series(labels.values[known]).infer_objects()
        if values.dtype.kind in "biuf":
            values = values.astype(float) + 0.0
        elif values.dtype.kind in "Mm":
            values = values.dt.as_unit("us")
        hashes *= np.uint64(1_000_003)
        hashes[known] += pd.util.hash_pandas_object(values, index=False).to_numpy()
    buckets = hashes % np.uint64(count)
    return [
        Accumulator._holding(chunk.take(np.flatnonzero(buckets == b)), total._intercept, total._threads)
        for b in range(count)
    ]


def tidy_table(total: Accumulator, options: dict[str, Any]) -> Any:
    with silent():
        return total.fit(**options).tidy(backend="pandas")


def table_head(total: Accumulator, options: dict[str, Any]) -> Any:
    """The tidy table's columns and their types; None if there are no rows."""
    return None if total._state is None else tidy_table(total, options).iloc[:0].copy()


def fit_block(X: Any, y: Any, weights: Any, options: dict[str, Any]) -> Fit:
    if np.ndim(X) > 2 and np.ndim(weights) > 1:
        shape = (*np.broadcast_shapes(X.shape[:-2], np.shape(y)[:-1]), np.shape(weights)[-1])
        if np.shape(weights) != shape:
            weights = np.broadcast_to(float_array(weights, "weights"), shape)
    with silent():
        return without_rows(ols(X, y, weights=weights, **options))


def without_rows(fit: Fit) -> Fit:
    return type(fit)(FitIndex(fit._index.problem.without_rows()), **fit._held)


def joined(fits: list[Fit], axis: int) -> Fit:
    """Blocks of a batch, along one of its axes."""
    shape = [*fits[0].shape]
    shape[axis] = sum(fit.shape[axis] for fit in fits)
    problem = fits[0]._index.problem
    groups, batch = (shape[0], shape[1:]) if problem.keys else (None, shape)
    index = FitIndex(replace(problem, rows=Rows.absent(groups, tuple(batch))))
    if partial := [fit for fit in fits if isinstance(fit, PartialFit)]:
        return PartialFit._joined(index, partial, axis)
    solution = Solution.concatenate([fit._estimate for fit in fits], axis)
    errors = fits[0]._errors.concatenate([fit._errors for fit in fits], axis, solution)
    return Fit(index, _estimate=solution, _errors=errors)
