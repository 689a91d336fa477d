"""Reads the arguments of one call, whether each is an array, a frame, a series or the name of a column."""

import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Shape
from manyfit._problem.alignment import Alignment, is_numbered, is_reordered, require_one_order
from manyfit._problem.annotated import is_annotated, matrix_of, rows_of
from manyfit._problem.arrays import MOST_KEYS, is_frame, keep_kinds, may_be_frame, real_array, split_mask, unwrapped
from manyfit._problem.columns import Columns, Response, array_columns, series_columns
from manyfit._problem.cubes.columns import labelled_column, labelled_columns, labelled_response
from manyfit._problem.cubes.kinds import is_dataset, variables_of
from manyfit._problem.cubes.matching import Cubes
from manyfit._problem.labels.keys import Key, array_labels, key_of
from manyfit._problem.labels.labels import Labels, with_missing
from manyfit._problem.labels.lookalikes import Lookalikes
from manyfit._problem.lazy import is_lazy
from manyfit._problem.lazy_inputs import LazyInputs, has_rows
from manyfit._problem.missing_rows import MissingRows
from manyfit._problem.sparse import is_sparse
from manyfit._problem.window_bounds import Times

if TYPE_CHECKING:
    from manyfit._problem.frames import Frame
    from manyfit._problem.series import Column


def column_names(*sides: Any) -> list[str]:
    """Those among side arguments, each of which may be a name, a list with names, or neither."""
    lists = (side if isinstance(side, list | tuple) and len(side) <= MOST_KEYS else [side] for side in sides)
    return [item for items in lists for item in items if isinstance(item, str)]


class Reader:
    def __init__(self) -> None:
        self.data: Frame | None = None  # where names of columns are looked up
        self.backend: str | None = None  # the library of the first frame or series
        self._alignment: Alignment | None = None
        self.missing = MissingRows()
        self.lookalikes = Lookalikes()
        self.lazy = LazyInputs()
        self.by: Any = None  # the call's argument
        self._by_keys: list[Key] | None = None
        self.rows_are_columns = False  # in frames of responses and of their weights
        self.cubes: Cubes | None = None  # if any argument is xarray's
        self._row_labels: list[tuple[Any, str]] = []  # of each AnnData or dict of DataArrays, with its argument

    def group_keys(self, n: int | None = None) -> list[Key] | None:
        """Those of `by`, read once. By default there is one for each row of the data."""
        if self._by_keys is None and self.by is not None:
            self._by_keys = self.keys(self.by, len(self.data or ()) if n is None else n, "by")
            if self.cubes is not None:
                self.cubes.name_keys(self._parts(self.by, len(self._by_keys[0].values)))
        return self._by_keys

    @property
    def index(self) -> Any:
        """That of the pandas inputs so far, or else the coordinate of the rows, if there is one."""
        index = None if self._alignment is None else self._alignment.index
        return self.cubes.row_index if index is None and self.cubes is not None else index

    def expect_cubes(self, arguments: Mapping[str, Any], dim: Hashable | None) -> None:
        """Takes all the arguments that may have rows, before any is read."""
        if self.cubes is not None or (dim is None and "xarray" not in sys.modules):
            return
        has_dataset = any(map(is_dataset, arguments.values()))
        if has_dataset or any(map(variables_of, arguments.values())):
            self.cubes = Cubes(dim, gives_names=has_dataset)
        elif dim is not None:
            raise ValueError(
                f"dim={describe(dim)} names a dimension, and no argument is of xarray; for arrays use axis"
            )

    def check_row_labels(self) -> None:
        """Once all is read: that xarray, anndata and pandas agree on the rows."""
        labelled = self._row_labels
        if self.cubes is not None and self.cubes.row_index is not None:
            labelled = [*labelled, (self.cubes.row_index, f"the coordinate {self.cubes.row!r}")]
        for labels, argument in labelled:
            self._alignment = self._alignment or Alignment()
            self._alignment.check_labels(labels, argument)

    def read_data(self, value: Any, argument: str, others: Mapping[str, Any]) -> "Frame":
        """The frame in which names are looked up. `others` are the call's other arguments that may have rows."""
        from manyfit._problem.frames import Frame

        if is_dataset(value):
            from manyfit._problem.cubes.dataset import DatasetFrame

            assert self.cubes is not None
            self.lazy.expect(others)
            self.data = DatasetFrame(value, argument, self.cubes)
            return self.data
        value = rows_of(value) if is_annotated(value) else value
        value = dict(value) if isinstance(value, Mapping) else value  # one such as an .npz file reads at each access
        self.lazy.expect(others)
        if not is_lazy(native := unwrapped(value)) or not is_frame(native):
            self.lazy.expect({argument: value})
            self.data = self.frame(value, argument)
            return self.data

        def collect() -> Any:
            rows = self.lazy.rows_of(data)
            self._note(rows, data.backend, argument)
            return rows

        data = self.data = Frame(native, argument, collect)
        self.lazy.wait_for(data, argument, data.selection)
        self.backend = self.backend or data.backend
        return data

    def frame(self, value: Any, argument: str, *, indexed: bool = True) -> "Frame":
        from manyfit._problem.frames import Frame

        frame = Frame(self.lazy.eager(value, argument), argument)
        if frame.coordinate is not None:
            self._row_labels.append((frame.coordinate, argument))
        self._note(frame.native if indexed else None, frame.backend, argument)
        return frame

    def columns(self, value: Any, argument: str) -> Columns:
        if self.cubes is not None and (is_dataset(value) or self.cubes.is_labelled(value)):
            return labelled_columns(value, argument, self.cubes)
        value, source = self._wrap(value, argument)
        if source is None:
            require_one_order(value, argument)
            return array_columns(value, argument)
        if not hasattr(source, "want"):
            return series_columns([source], len(source), source.name and (source.name,))
        names = source.names
        source.want(names)
        numbered = names == [str(j) for j in range(len(names))]
        columns = series_columns([source[name] for name in names], len(source), None if numbered else tuple(names))
        return columns._replace(are_numbered=numbered)

    def response(self, value: Any, argument: str) -> Response:
        if self.cubes is not None and (is_dataset(value) or self.cubes.is_labelled(value)):
            return labelled_response(value, argument, self.cubes)
        if self.rows_are_columns and is_frame(value):
            return self._responses_by_row(value, argument)
        value, source = self._wrap(value, argument)
        if source is None:
            return Response(*real_array(value, argument), None)
        if hasattr(source, "want"):
            return Response(source.matrix(), None, tuple(source.names), source.dtypes)
        values, mask = source.numbers()
        return Response(values, mask, source.name and (source.name,), {source.dtype})

    def responses(self, value: Any, argument: str) -> Response:
        """As `response`, for the arguments that may also be sparse, or an AnnData."""
        names = None
        if is_annotated(value):
            self._row_labels.append((value.obs_names, f"the obs_names of {argument}"))
            value, names = matrix_of(value, argument)
        if is_sparse(value) and value.ndim == 2:
            return Response(value, None, names)
        found = self.response(value.toarray() if is_sparse(value) and value.ndim == 1 else value, argument)
        return found if names is None else found._replace(names=names)

    def _responses_by_row(self, value: Any, argument: str) -> Response:
        """A frame with a row for each response, and a column for each row of the design."""
        frame = self.frame(value, argument, indexed=False)
        assert self._alignment is not None
        self._alignment.check_columns(frame, self.data)
        names = None if frame.index is None or is_numbered(frame.index) else tuple(map(str, frame.index.tolist()))
        return Response(frame.matrix(), None, names, frame.dtypes)

    def side_numbers(self, value: Any, argument: str) -> Response:
        if isinstance(value, str) and (variable := self._variable(value)) is not None:
            value = variable
        return (
            Response(*self._named(value, argument).numbers(), None)
            if isinstance(value, str)
            else self.response(value, argument)
        )

    def names_in(self, responses: Any) -> list[str]:
        """Of responses that are given apart, and may be columns of the data too. It reads none of their values."""
        if arrays := variables_of(responses):
            return [own.name for own in arrays if isinstance(own.name, str)]
        if self.rows_are_columns or not may_be_frame(responses):
            return []
        from manyfit._problem.frames import Frame

        responses = unwrapped(responses)
        if is_frame(responses):
            return Frame(responses, "y", (lambda: None) if is_lazy(responses) else None).names
        return [name] if isinstance(name := getattr(responses, "name", None), str) else []

    def weights(self, value: Any, shapes: list[Shape], responses: tuple[str, ...] | None) -> Any:
        weights = self.side_numbers(value, "weights")
        if is_reordered(weights.names, responses):
            raise ValueError(
                "weights has the names of the responses in another order, and they match by position; put them in one "
                "order"
            )
        if weights.values.shape not in shapes:
            listed = " or ".join(map(str, dict.fromkeys(shapes)))
            raise ValueError(f"weights must have shape {listed}; got {weights.values.shape}")
        # What lies under a mask may be negative.
        return weights.values if weights.mask is None else np.where(weights.mask, np.nan, weights.values)

    def times(self, value: Any) -> Times:
        value, source = (value, self._named(value, "on")) if isinstance(value, str) else self._wrap(value, "on")
        if source is not None and not hasattr(source, "want"):
            return Times(source.labels, source.name or "time")
        array, mask = split_mask(value, "on")
        return Times(Labels(array if mask is None else with_missing(array, mask)), "time")

    def keys(self, value: Any, n: int, argument: str) -> list[Key]:
        keys = [key for part in self._parts(value, n) for key in self._keys_of(part, argument)]
        for key in keys:
            if len(key.values) != n:
                raise ValueError(f"{argument} has {len(key.values)} labels for {n} rows; give one label per row")
        if not keys:
            raise ValueError(f"{argument} has no columns; pass None for no groups")
        return keys

    def _parts(self, value: Any, n: int) -> Any:
        """A list is several keys, unless it is itself the labels."""
        if not isinstance(value, list | tuple) or not value:
            return [value]
        if isinstance(value[0], tuple) and len(value) == n != len(value[0]):  # a compound key for each row
            return list(zip(*value, strict=True))
        if any(map(has_rows, value[:MOST_KEYS])):
            return value
        if self.data is not None and isinstance(value[0], str):
            named = len(value) != n or all(isinstance(item, str) and item in self.data for item in value)
            return value if named and len(value) <= MOST_KEYS else [value]
        return [value]

    def _keys_of(self, value: Any, argument: str) -> list[Key]:
        if isinstance(value, str):
            return [self._named(value, argument).key()]
        value, source = self._wrap(value, argument)
        if source is None:
            return [key_of(array_labels(*split_mask(keep_kinds(value), argument), argument), argument)]
        if not hasattr(source, "want"):
            return [source.key()]
        source.want(source.names)
        return [source[name].key() for name in source.names]

    def _variable(self, name: str) -> Any:
        """The DataArray of that name, if the data are a Dataset."""
        return self.data.variable(name) if self.data is not None and hasattr(self.data, "variable") else None

    def _named(self, name: str, argument: str) -> "Column":
        if self.data is None:
            raise TypeError(
                f"{argument}={name!r} names a column, which needs a formula and a frame; pass the column itself"
            )
        return self.data[name]

    def _wrap(self, value: Any, argument: str) -> tuple[Any, Any]:
        """The value in memory; and a Frame, a Column, or None for anything else."""
        if type(value) is np.ndarray:
            return value, None
        if self.cubes is not None and self.cubes.is_labelled(value):
            return labelled_column(value, argument, self.cubes)
        value = self.lazy.eager(value, argument)
        if not may_be_frame(value):
            return value, None
        from manyfit._problem.frames import backend_of, column_of, is_series, native_of

        native = native_of(value, argument)
        if native is None:
            return value, None
        has_index = hasattr(value.__class__, "iloc")  # an Index, or an array of pandas, has none of its own
        if not is_series(native):
            return value, self.frame(native, argument, indexed=has_index)
        self._note(native if has_index else None, backend_of(native), argument)
        return value, column_of(native, argument)

    def _note(self, native: Any, backend: str, argument: str) -> None:
        self.backend = self.backend or backend
        self._alignment = self._alignment or Alignment()
        self._alignment.check(native, argument)
