"""What a Dask worker does with one partition or block. Nothing here imports Dask."""

from dataclasses import replace
from typing import Any

import numpy as np

from manyfit._base.status import silent
from manyfit._base.types import Array, read_only
from manyfit._estimators.accumulator import Accumulator
from manyfit._estimators.ols import ols
from manyfit._inference.errors.model import Errors
from manyfit._native.rows import Rows
from manyfit._problem.fit_index import Selection
from manyfit._problem.keys import is_missing
from manyfit._results.fit import Fit
from manyfit._solve.solution import Estimates, Solution


def accumulate(X: Any, y: Any, by: Any, weights: Any, options: dict[str, Any]) -> Accumulator:
    total = Accumulator(options["intercept"], threads=options["threads"])
    if len(y):
        total._combine(total._read(X, y, by, weights, 0, options["missing"], **options["formula"]), remove=False)
    return total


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


def fit_block(X: Any, y: Any, weights: Any, options: dict[str, Any]) -> Fit:
    with silent():
        fit = ols(X, y, weights=weights, **options)
    return Fit(Selection(fit._selection.problem.without_rows()), fit._solution, fit._given_errors)


def joined(fits: list[Fit], axis: int) -> Fit:
    """Blocks of a batch, along one of its axes."""

    def join(arrays: Any) -> Array:
        return np.concatenate(list(arrays), axis=axis)

    first, parts = fits[0], [fit._solution.estimates for fit in fits]
    if all(part.design_of is None for part in parts):
        design, places = join(part.design for part in parts), None
    else:
        tables = [part.design.reshape(-1, part.design.shape[-1]) for part in parts]
        starts = np.cumsum([0, *map(len, tables)])
        own = (
            np.arange(part.nobs.size).reshape(part.nobs.shape) if part.design_of is None else part.design_of
            for part in parts
        )
        design, places = np.concatenate(tables), join(start + rows for start, rows in zip(starts, own, strict=False))
    estimates = Estimates._make([design, *(join(part[field] for part in parts) for field in range(1, 9)), places])
    errors = first._given_errors
    if errors is not None:
        se, scale, df = (join(fit._errors[field] for fit in fits) for field in (1, 2, 3))
        errors = Errors(
            errors.kind,
            read_only(se),
            scale,
            df,
            None if errors.meat is None else join(fit._errors.meat for fit in fits),
        )
    problem = replace(first._selection.problem, rows=Rows.absent(None, estimates.nobs.shape))
    return Fit(Selection(problem), Solution(estimates, first._solution.model, 0), errors)
