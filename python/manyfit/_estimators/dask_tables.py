"""A tidy table that stays a Dask frame, and the types that it declares."""

from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
from dask.dataframe.utils import clear_known_categories, has_known_categories

from manyfit._estimators import dask_tasks

_GROWTH = 8  # of the number of partitions searched for a row


def empty_table(totals: list[Any], options: dict[str, Any]) -> Any:
    """From the first partition that has rows. Each try may repeat a whole shuffle, so the tries are few."""
    start = 0
    while start < len(totals):
        stop = max(1, start * _GROWTH)
        tables = dask.compute(*(dask.delayed(dask_tasks.table_head)(total, options) for total in totals[start:stop]))
        if found := [table for table in tables if table is not None]:
            return found[0]
        start = stop
    raise ValueError("the data have no rows")


def lazy_table(tables: list[Any], example: Any, by: Any, data: Any) -> Any:
    """`example` is from one partition, which may lack the gaps or the categories that Dask expects in the others."""
    meta = example.copy()
    keys = list(meta.columns)[: meta.columns.get_loc("term")]
    is_several = isinstance(by, list | tuple) and len(by) <= len(keys)
    for key in by if is_several else [by]:
        declared = _declared_columns(data if isinstance(key, str) else key)
        for name in declared.keys() & keys:
            meta[name] = _widened(meta[name], declared[name])
    with dask.config.set({"dataframe.convert-string": False}):  # which would make text of every object
        return dd.from_delayed(tables, meta=meta, verify_meta=False)


def _declared_columns(source: Any) -> dict[str, Any]:
    """Of a Dask frame or series, with its index, and without rows."""
    if not isinstance(source, dd.DataFrame | dd.Series):
        return {}
    frame = source._meta if source.ndim == 2 else source._meta.to_frame()
    levels = [(name, frame.index.get_level_values(at).to_series()) for at, name in enumerate(frame.index.names)]
    return {str(name): column for name, column in (*levels, *frame.items())}


def _widened(found: Any, declared: Any) -> Any:
    if found.dtype.name == declared.dtype.name == "category" and not has_known_categories(declared):
        return clear_known_categories(found)
    can_hold_gaps = isinstance(declared.dtype, np.dtype) and declared.dtype.kind in "fO"
    return found.astype(declared.dtype) if can_hold_gaps and found.dtype.kind in "iub" else found
