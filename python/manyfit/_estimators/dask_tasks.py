"""What a Dask worker does with one partition or block. Nothing here imports Dask."""

from dataclasses import replace
from typing import Any

import numpy as np

from manyfit._base.status import silent
from manyfit._estimators.accumulator import Accumulator
from manyfit._estimators.ols import ols
from manyfit._native.rows import Rows
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.keys import is_missing
from manyfit._results.fit import Fit
from manyfit._solve.solution import Solution


def accumulate(X: Any, y: Any, by: Any, weights: Any, options: dict[str, Any]) -> Accumulator:
    total = Accumulator(options["intercept"], threads=options["threads"])
    if len(y):
        with silent():  # the survey has warned of the formula
            chunk = total._read(X, y, None, by, weights, 0, options["missing"], **options["formula"])
        total._combine(chunk, remove=False)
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
    return Fit(FitIndex(fit._index.problem.without_rows()), _estimate=fit._estimate, _errors=fit._errors)


def joined(fits: list[Fit], axis: int) -> Fit:
    """Blocks of a batch, along one of its axes."""
    solution = Solution.concatenate([fit._estimate for fit in fits], axis)
    errors = fits[0]._errors.concatenate([fit._errors for fit in fits], axis, solution)
    problem = replace(fits[0]._index.problem, rows=Rows.absent(None, solution.shape))
    return Fit(FitIndex(problem), _estimate=solution, _errors=errors)
