"""The same table in each library."""

from itertools import pairwise

import pandas as pd
import polars as pl
import pyarrow as pa


def _chunked(table):
    edges = [0, 0, 1, 7, 8, len(table) // 2, len(table)]
    return pa.concat_tables([table[a:b] for a, b in pairwise(edges)]) if len(table) > 16 else table


def _nullable(table):
    types = {pa.int64(): pd.Int64Dtype(), pa.float64(): pd.Float64Dtype(), pa.bool_(): pd.BooleanDtype()}
    return table.to_pandas(types_mapper=(types | {pa.string(): pd.StringDtype("python")}).get)


# Each makes a frame from a PyArrow table.
LIBRARIES = {
    "pandas": lambda table: table.to_pandas(),
    "pandas nullable": _nullable,
    "pandas on Arrow": lambda table: _chunked(table).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "polars chunked": lambda table: pl.from_arrow(_chunked(table), rechunk=False),
    "polars lazy": lambda table: pl.from_arrow(table).lazy(),
    "pyarrow": lambda table: table,
    "pyarrow chunked": _chunked,
}
EAGER = {name: make for name, make in LIBRARIES.items() if "lazy" not in name}
FRAME_TYPES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.Table}
