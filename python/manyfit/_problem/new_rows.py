"""Rows to predict at, matched to the columns that were fitted."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.status import warn
from manyfit._problem.alignment import is_numbered, is_reordered
from manyfit._problem.arrays import is_frame, unwrapped
from manyfit._problem.columns import Columns, series_columns
from manyfit._problem.cubes.columns import variable_columns
from manyfit._problem.cubes.kinds import is_data_array, is_dataset
from manyfit._problem.cubes.matching import Cubes
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.labels.keys import Key
from manyfit._problem.problem import Problem
from manyfit._problem.reader import Reader, column_names


def read_new_rows(
    index: FitIndex, new: Any, by: Any, sides: Mapping[str, Any] | None = None
) -> tuple[Columns, list[Key] | None, Reader]:
    """The reader is for the side arguments, which may name columns of `new`."""
    reader, others = Reader(), {"by": by, **(sides or {})}
    if is_data_array(new) and index.problem.design is not None:
        new = new.coords.to_dataset() if new.name is None or new.name in new.coords else new.to_dataset()
    reader.expect_cubes({"new": new, **others}, None)
    if reader.cubes is not None and (is_dataset(new) or reader.cubes.is_labelled(new)):
        new = _arranged(index, new, reader.cubes)
    reader.by = by
    columns = _read_columns(index.problem, new, reader, others, index.spans_groups)
    keys = None if by is None else reader.group_keys(columns.n)
    reader.check_row_labels()
    return columns, keys, reader


def _arranged(index: FitIndex, new: Any, cubes: Cubes) -> Any:
    """With its predictors in the order of the fit's. A Dataset's are matched by name as they are read."""
    problem = index.problem
    cubes.expect_fits(index.axes(), index.shape)
    if is_dataset(new):
        names = problem.design.variables if problem.design is not None else problem.column_names or new.data_vars
        used = {
            f"variable {name!r} of new": new[name] for name in names if name.partition(".")[0] in new or name in new
        }
        cubes.arrange_new_rows(used or {f"coordinate {dim!r} of new": new[dim] for dim in new.dims}, None)
        return new
    known = problem.dimensions and problem.dimensions.predictors
    unknown = [dim for dim in new.dims if dim not in cubes.batch]
    dim = known.dims[0] if known and known.dims[0] in new.dims else None
    if dim is None and unknown and (len(unknown) > 1 or problem.predictors > 1):
        dim = unknown[-1]
    labels = known.labels(known.dims[0]) if known else problem.column_names
    if dim in new.indexes and labels is not None and new.sizes[dim] == len(labels):
        own, wanted = (list(map(str, names)) for names in (new[dim].to_numpy(), labels))
        if own != wanted and (not is_reordered(own, wanted) or len(set(own)) < len(own)):
            raise ValueError(f"new has other coordinates along {dim!r} than the predictors of the fit; align them")
        new = new if own == wanted else new.isel({dim: list(map(own.index, wanted))})
    cubes.arrange_new_rows({"new": new}, dim)
    return new


def _unknown_groups() -> None:
    warn(
        "the new rows do not say which group they are in, so lag(), lead() and diff() take them for one series; pass "
        "by=, or select one group's fit first"
    )


def _labels_of(new: Any, count: int, reader: Reader) -> list[str] | None:
    """Those of a frame's columns, or of a pandas series that has `count` entries."""
    if is_frame(new):
        return reader.names_in(new)
    return list(map(str, new.index)) if _is_pandas_series(new) and len(new) == count else None


def _is_pandas_series(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


def _is_row_of_a_frame(new: Any, names: tuple[str, ...] | None) -> bool:
    if names is None or not _is_pandas_series(new):
        return False
    if new.index.inferred_type == "string":
        return True
    return len(new) == len(names) and not is_numbered(new.index) and set(map(str, new.index)) == set(names)


def _read_columns(problem: Problem, new: Any, reader: Reader, others: Mapping[str, Any], for_groups: bool) -> Columns:
    """`for_groups`: several will predict."""
    names, by = problem.column_names, reader.by
    if problem.has_numbered_columns:
        numbers = tuple(map(str, range(problem.predictors)))
        names = numbers if is_reordered(_labels_of(new, len(numbers), reader), numbers) else None
    if _is_row_of_a_frame(new := unwrapped(new), names) and (problem.design is not None or len(names or ()) > 1):
        new = new.to_frame().T.infer_objects()
    has_names = isinstance(new, Mapping) or is_frame(new)
    if problem.design is not None or (has_names and names is not None):
        data = reader.read_data(new, "new", others)
        wanted = problem.design.variables if problem.design is not None else list(names or ())
        if by is None and problem.keys and all(name in data for name in problem.keys):
            reader.by = list(problem.keys)  # every fit predicts every row, but a lag still keeps to its own group
        data.want([*wanted, *(name for name in column_names(reader.by, *others.values()) if name in data)])
        if problem.design is not None:
            groups = _unknown_groups if for_groups and reader.by is None else reader.group_keys
            return problem.design.columns(data, groups)
        if reader.cubes is not None and is_dataset(new):
            return variable_columns({name: new[name] for name in wanted}, "new", reader.cubes)
        return series_columns([data[name] for name in wanted], len(data), names)

    reader.lazy.expect({"new": new, **others})
    columns, p = reader.columns(new, "new"), problem.predictors
    if p != 1 and columns.n == p and not has_names and columns.blocks[0].ndim == 1:  # one row
        gaps = [mask[None] for mask in columns.gaps]
        return Columns([np.asarray(columns.blocks[0])[None]], gaps, 1, (), columns.tolerance * p, None)
    if columns.predictors != p:
        raise ValueError(f"new must have the {p} column(s) of X, and none for the intercept; got {columns.predictors}")
    return columns
