"""Reads the arguments that all estimators share, and decides the layout."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import check_choice, check_flag, check_integer
from manyfit._base.types import Array, Shape
from manyfit._native.rows import Rows
from manyfit._problem.annotated import is_annotated, rows_of
from manyfit._problem.arrays import DEFAULT_TOLERANCE, has_nan, is_frame
from manyfit._problem.columns import Columns, Response, less_offset
from manyfit._problem.cubes.arranging import arrange_arrays, arrange_formula
from manyfit._problem.cubes.kinds import is_data_array
from manyfit._problem.grouping import cluster_codes, group_rows, key_names
from manyfit._problem.problem import Problem, named_labels
from manyfit._problem.reader import Reader, column_names
from manyfit._problem.sparse import SparseColumns, is_sparse, stored_values
from manyfit._problem.window import Window
from manyfit._problem.window_bounds import Windows

if TYPE_CHECKING:
    from manyfit._problem.formula.reading import FormulaReading

_DOUBLE = np.dtype(np.float64)
NO_RESPONSE = object()  # for y, where only the design matters


def read_problem(
    X: Any,
    y: Any,
    *,
    data: Any,
    by: Any,
    weights: Any,
    intercept: Any,
    axis: Any,
    missing: Any,
    threads: int,
    dim: Hashable | None = None,
    clusters: tuple[Any, ...] = (),
    window: Any = None,
    formula_options: dict[str, Any] | None = None,
    reader: Reader | None = None,
    sides: Mapping[str, Any] | None = None,
    read_sides: Callable[[int], None] | None = None,
) -> Problem:
    """An estimator with side arguments of its own passes those `sides` by name, and a `reader`.

    Its `read_sides` gets the number of rows, and adds their gaps to the reader's before any levels are decided.
    """
    # One fit of plain arrays takes so little time that the reading below would be a good part of it.
    defaults = type(intercept) is bool and type(axis) is int and type(missing) is str and not axis and missing == "drop"
    if (
        defaults
        and by is weights is window is data is reader is dim is None
        and not clusters
        and _is_one_plain_fit(X, y)
    ):
        rows = Rows([X], y, None, [], len(y), (), None)
        return Problem(rows, intercept, [DEFAULT_TOLERANCE] * X.shape[1], None, None, {}, None, None, "pandas")
    intercept = check_flag("intercept", intercept)
    axis = check_integer("axis", axis)
    check_choice("missing", missing, ("drop", "raise"))
    if window is not None and not isinstance(window, Window):
        window = Window(window)
    on = None if window is None else window.on
    reader = reader or Reader()
    reader.by = by
    named = column_names(by, weights, on, *clusters, *(sides or {}).values())
    ways = {"the Cluster in cov" + " (labels2)" * place: way for place, way in enumerate(clusters)}
    y = read_data(reader, X, y, data, {"by": by, "weights": weights, "on": on, **ways, **(sides or {})}, dim)
    if is_annotated(y) and axis not in (0, -2):
        raise ValueError(f"axis must be 0 for an AnnData, whose rows are its observations; got {axis}")
    reader.rows_are_columns = axis in (1, -1) and is_frame(y)
    if reader.data is not None:
        reader.data.want(name for name in named if name in reader.data)
        reader.data.want(reader.data.label_names if reader.rows_are_columns else ())

    formula, design = None, None
    if isinstance(X, str):
        formula, response = _evaluate_formula(X, y, reader, named, axis, threads, formula_options or {})
        if formula.parsed.intercept and not intercept:
            raise ValueError("intercept=False does not apply to a formula; write 0 + on its right side")
        intercept = formula.parsed.intercept
        stack = formula.stack_shape
        columns = Columns([], [], len(reader.data or ()), stack, [], None)  # until the levels are known
    else:
        if reader.cubes is not None:
            arrange_arrays(reader.cubes, X, y, axis)
        columns = reader.columns(X, "X")
        response = (
            Response(np.broadcast_to(0.0, columns.n), None, None) if y is NO_RESPONSE else reader.responses(y, "y")
        )
    if reader.cubes is not None and reader.cubes.axis is not None:
        axis = reader.cubes.axis
    elif y is None and response.values.ndim == 2 and axis not in (0, -2):
        raise ValueError(f"axis must be 0 where the responses are named in a formula; got {axis}")
    if reader.rows_are_columns and columns.batch:
        raise ValueError(f"axis must be 0 where the responses of a stack are a frame; got {axis}")
    batch, row_axis = _layout(columns, response.values.shape, axis)

    def rows_last(array: Any) -> Any:
        if is_sparse(array):
            return SparseColumns(array if row_axis == 0 else array.T)
        return array if array is None or row_axis is None or array.ndim == 1 else np.moveaxis(array, row_axis, -1)

    if weights is not None:
        like_y = response.values.shape
        weights = rows_last(
            reader.weights(
                weights, [(columns.n,), like_y, (*batch, columns.n) if columns.batch else like_y], response.names
            )
        )
    values, mask = rows_last(response.values), rows_last(response.mask)
    codes, cluster_gaps = cluster_codes(
        [reader.keys(way, columns.n, "the Cluster in cov") for way in clusters], reader.lookalikes, threads
    )
    if formula is not None:
        reader.missing.add_responses(values, mask, weights)
        reader.missing.add_masks(cluster_gaps)
    if read_sides is not None:
        read_sides(columns.n)
    if formula is not None:
        design, columns = formula.code(reader.missing)
    response_gaps = [] if mask is None else [mask[..., None]]
    if missing == "raise":
        _refuse_missing("X" if design is None else "the right side of the formula", columns.blocks, columns.gaps)
        _refuse_missing("y" if design is None else "the response", [stored_values(values)], response_gaps)
        _refuse_missing("weights", [] if weights is None else [weights], [])
        _refuse_missing("the Cluster in cov", [], cluster_gaps)
    gaps = columns.gaps + response_gaps + cluster_gaps
    rows = Rows(
        columns.blocks,
        less_offset(values, columns),
        weights,
        gaps,
        columns.n,
        batch,
        None,
        codes,
        offset=columns.offset,
    )

    if columns.batch and (by is not None or window is not None):
        argument = "window" if by is None else "by"
        raise ValueError(f"{argument} cannot be used with a stack (an X of three axes or more); pass X as (n, p)")
    keys, windows = {}, None
    if (parts := reader.group_keys(columns.n)) is not None:
        groups, first = group_rows(parts, threads)
        rows = rows.grouped(groups)
        keys = {name: key.labels_at(first) for name, key in zip(key_names(parts), parts, strict=True)}
    reader.lookalikes.check(named_labels(keys, design), threads)
    if window is not None:
        times = None if on is None else reader.times(on)
        windows = Windows(window, rows, columns.gaps, times, columns.predictors + intercept, threads)
        rows = windows.rows
    backend = reader.backend or "pandas"
    names = columns.names, response.names
    reader.check_row_labels()
    problem = Problem(rows, intercept, columns.tolerance, *names, keys, row_axis, design, backend, windows)
    problem.has_numbered_columns = columns.are_numbered
    problem.dimensions = None if reader.cubes is None else reader.cubes.dimensions(batch, len(keys))
    return problem


def read_data(reader: Reader, X: Any, y: Any, data: Any, sides: Mapping[str, Any], dim: Hashable | None) -> Any:
    """Gives the reader its frame, if there is one, and notice of all else. Returns y, or None if it was that frame."""
    if y is None and not isinstance(X, str):
        raise TypeError("y is missing; give X and y, or a formula and its data")
    if data is None:
        y, data = default_data(X, y, sides)
    reader.expect_cubes({"X": X, "y": y, "data": data, **sides}, dim)
    if data is None:
        reader.lazy.expect({"X": X, "y": y, **sides})
    elif reader.data is None:
        reader.read_data(data, "data", {"X": X, "y": y, **sides})
    return y


def default_data(X: Any, y: Any, sides: Mapping[str, Any]) -> tuple[Any, Any]:
    """The responses and the data, of a call that gave no data apart. Some responses bring columns of their own."""
    is_formula = isinstance(X, str)
    if is_formula and y is None:
        raise TypeError("a formula needs a frame; pass it as data=")
    has_left_side = is_formula and not X.lstrip().startswith("~")
    if has_left_side and is_data_array(y):
        if y.name is None:
            raise ValueError("data is a DataArray with no name; for it to be the response, leave out the left side")
        return None, y.to_dataset()
    own = None if has_left_side else own_data(y)
    if own is not None and (is_formula or any(_names_columns(side, own) for side in sides.values())):
        return y, own
    return (None, y) if is_formula else (y, None)


def own_data(responses: Any) -> Any:
    """The columns that come with an AnnData or a DataArray; None for anything else."""
    if is_annotated(responses):
        return rows_of(responses)
    return responses.coords.to_dataset() if is_data_array(responses) else None


def _names_columns(side: Any, data: Any) -> bool:
    """A list of text may instead be the labels of a few rows."""
    names = column_names(side)
    return isinstance(side, str) or (bool(names) and all(name.partition(".")[0] in data for name in names))


def _evaluate_formula(
    text: str, y: Any, reader: Reader, sides: list[str], axis: int, threads: int, options: dict[str, Any]
) -> "tuple[FormulaReading, Response]":
    from manyfit._problem.formula.reading import FormulaReading

    assert reader.data is not None
    formula = FormulaReading(text, reader.data, sides + reader.names_in(y), threads, **options)
    if bool(formula.parsed.responses) == (y is not None):
        raise ValueError(
            "the formula must have a response, as in 'y ~ x', or else they go apart, as in ols('~ x', Y, data=d)"
            if y is None
            else "the formula has a response, and y was given beside data; give one of y and data, or name what follows"
        )
    if isinstance(y, str):
        raise TypeError(f"y must hold the responses; to name a column, put it on the left of the ~; got {y!r}")
    if reader.cubes is not None:
        arrange_formula(reader.cubes, formula, reader.data, y, axis)
    given = None if y is None else reader.responses(y, "y")
    response = formula.evaluate(reader.group_keys, reader.missing) or given
    assert response is not None
    return formula, response


def _is_one_plain_fit(X: Any, y: Any) -> bool:
    return (
        type(X) is type(y) is np.ndarray and X.dtype is y.dtype is _DOUBLE and y.ndim == 1 and X.shape[:-1] == y.shape
    )


def _layout(columns: Columns, shape: Shape, axis: int) -> tuple[Shape, int | None]:
    """The batch shape, and the row axis if y holds many responses."""
    n = columns.n
    if not shape:
        raise ValueError(f"y must have a value for each of the {n} rows of X; got a scalar")
    if len(shape) > 1 and not columns.batch:
        if not -len(shape) <= axis < len(shape):
            raise ValueError(f"axis={axis} is out of range for y of shape {shape}")
        if shape[axis] != n:
            raise ValueError(
                f"X has {n} rows, but y of shape {shape} has {shape[axis]} along axis={axis}; "
                "set axis to the one that holds y's rows"
            )
        axis %= len(shape)
        return shape[:axis] + shape[axis + 1 :], axis
    if axis not in (0, -1, len(shape) - 1):
        raise ValueError(f"axis={axis} applies to many responses only; here the rows are y's last axis")
    if shape[-1] != n:
        raise ValueError(f"X has {n} rows, but y of shape {shape} has {shape[-1]}; they must match")
    if columns.batch == shape[:-1]:
        return columns.batch, None
    try:
        return np.broadcast_shapes(columns.batch, shape[:-1]), None
    except ValueError:
        raise ValueError(
            f"the leading axes of X, {columns.batch}, and of y, {shape[:-1]}, do not broadcast; "
            "a stack is X (..., n, p) with y (..., n)"
        ) from None


def _refuse_missing(name: str, arrays: list[Array], gaps: list[Array]) -> None:
    if any(map(has_nan, arrays)) or any(mask.any() for mask in gaps):
        raise ValueError(f"{name} has missing values and missing='raise'; fill them, or use missing='drop'")
