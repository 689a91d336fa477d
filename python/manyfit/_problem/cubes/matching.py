"""The labelled arrays of one call: which dimension is the rows, which are the batch, and that they all agree."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import describe
from manyfit._base.types import Array
from manyfit._problem.cubes.axes import Axes, Coordinate
from manyfit._problem.cubes.dimensions import Dimensions, same_labels
from manyfit._problem.cubes.kinds import is_anonymous, is_data_array

RESPONSE = "response"  # the dimension along which several variables are responses


class Dimension(NamedTuple):
    size: int
    index: Any  # of pandas, or None
    owner: str  # the argument in which it was met


def _differ(first: Any, second: Any) -> bool:
    """Of two coordinates with one name. Those that Dask holds are not read."""
    if first is second or set(first.dims) != set(second.dims) or first.chunks or second.chunks:
        return False
    return not first.equals(second.transpose(*first.dims))


class Cubes:
    """Arrays are handed on as views, whatever the order of their dimensions."""

    def __init__(self, dim: Hashable | None, *, gives_names: bool) -> None:
        self._dim, self.gives_names = dim, gives_names or dim is not None
        self.row: Hashable | None = None
        self.batch: tuple[Hashable, ...] = ()
        self.is_stack = False  # whether X has dimensions of the batch, so that y must have its rows last
        self._y_row_axis: int | None = None
        self._known: dict[Hashable, Dimension] = {}
        self._coords: dict[Hashable, Any] = {}  # xarray's
        self._scalars: set[Hashable] = set()  # the responses' coordinates without dimensions, which the fits keep
        self._own_coords: dict[Hashable, Coordinate] = {}
        self._predictor: Hashable | None = None  # the dimension of X's columns
        self._key_names: tuple[Hashable | None, ...] = ()

    def is_labelled(self, value: Any) -> bool:
        return is_data_array(value) and (self._dim is not None or not is_anonymous(value))

    def note(self, array: Any, argument: str) -> None:
        """Refuses one that contradicts an earlier one."""
        if len(set(array.dims)) < array.ndim:
            raise ValueError(f"{argument} has a dimension twice, in {array.dims}; rename one")
        unproven = {dim for dim in array.dims if dim not in array.indexes or not self._has_index(dim)}
        for dim, size in array.sizes.items():
            self._note_dimension(dim, Dimension(size, array.indexes.get(dim), argument))
        for name, own in array.coords.items():
            old = self._coords.get(name)
            if old is None or (own.ndim and not old.ndim):
                self._coords[name] = own
            elif unproven.intersection(own.dims) and _differ(old.variable, own.variable):
                raise ValueError(
                    f"{argument} has another coordinate {name!r} along {own.dims} than an earlier argument, or the "
                    "same in another order; put them in one order, or drop it"
                )

    def _has_index(self, dim: Hashable) -> bool:
        return dim in self._known and self._known[dim].index is not None

    def _note_dimension(self, dim: Hashable, new: Dimension) -> None:
        old = self._known.setdefault(dim, new)
        both = f"{old.owner} and {new.owner}"
        advice = "align them with xarray.align, or pass .values to match by position"
        if old.size != new.size:
            raise ValueError(f"{both} have different lengths along {dim!r}, {old.size} and {new.size}; {advice}")
        if old.index is None:
            self._known[dim] = new
        elif not (new.index is None or new.index is old.index or same_labels(old.index, new.index)):
            raise ValueError(f"{both} have different coordinates along {dim!r}, or the same in another order; {advice}")

    def expect_fits(self, axes: Axes, shape: tuple[int, ...]) -> None:
        """For new rows, whose arrays may have the dimensions of the fits."""
        for dim, size in zip(axes.dims, shape, strict=True):
            self._note_dimension(dim, Dimension(size, axes.labels(dim), "the fit"))
        self.batch = axes.dims

    @property
    def row_index(self) -> Any:
        return self._known[self.row].index if self.row in self._known else None

    @property
    def row_count(self) -> int:
        return self._known[self.row].size

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(self._known[dim].size for dim in self.batch)

    # Deciding the layout

    def arrange(self, responses: Mapping[str, Any], predictors: Mapping[str, Any], axis: int, *, X: Any = None) -> None:
        """Each of the `predictors` is one column, and a labelled `X` may have a dimension of columns as well."""
        given = {**responses, **predictors, **({} if X is None else {"X": X})}
        for argument, array in given.items():
            self.note(array, argument)
        self._scalars = {name for array in responses.values() for name, own in array.coords.items() if not own.ndim}
        by_size = sorted(responses.values(), key=lambda array: -array.ndim)
        y_dims = tuple(dict.fromkeys(dim for array in by_size for dim in array.dims))
        row = self.row = self._choose_row(y_dims, [*predictors.values()], X, axis)
        if row is None:
            return
        having = {"y": y_dims} if responses else {}
        having |= {} if X is None else {"X": X.dims}
        for argument, dims in (having or {"the data": tuple(self._known)}).items():
            if row not in dims:
                raise self._lacks_rows(argument, dims)
        further = [dim for array in predictors.values() for dim in array.dims if dim != row]
        further += [] if X is None else self._stack_dims(X, y_dims)
        self.is_stack |= bool(further)
        self.batch = tuple(dict.fromkeys([*(dim for dim in further if dim not in y_dims), *y_dims]))
        self._y_row_axis = self.batch.index(row) if responses else None
        self.batch = tuple(dim for dim in self.batch if dim != row)
        if y_dims and axis not in (0, y_dims.index(row), y_dims.index(row) - len(y_dims)):
            raise ValueError(f"axis={axis} is not the dimension of the rows, {row!r}, in {y_dims}; leave axis out")

    def _choose_row(self, y_dims: tuple[Hashable, ...], predictors: list[Any], X: Any, axis: int) -> Hashable | None:
        if self._dim is not None:
            return self._dim
        lines = list(dict.fromkeys(own.dims[0] for own in (*predictors, X) if own is not None and own.ndim == 1))
        if len(lines) > 1:
            raise ValueError(f"the predictors lie along {lines[0]!r} and {lines[1]!r}; name that of the rows in dim=")
        if lines:
            return lines[0]  # type: ignore[no-any-return]
        if X is not None and X.ndim > 1 and (not y_dims or (X.ndim > 2 and X.dims[-1] not in y_dims)):
            return X.dims[-2]  # type: ignore[no-any-return]
        if not y_dims:
            return next((own.dims[0] for own in predictors if own.ndim), None)
        if not -len(y_dims) <= axis < len(y_dims):
            raise ValueError(f"axis={axis} is out of range for y, whose dimensions are {y_dims}")
        return y_dims[-1] if self.is_stack else y_dims[axis]

    def _lacks_rows(self, argument: str, dims: tuple[Hashable, ...]) -> ValueError:
        if self._dim is not None:
            return ValueError(f"dim={describe(self._dim)} is not a dimension of {argument}, which has {dims}")
        return ValueError(
            f"the rows lie along {self.row!r}, which is not a dimension of {argument}, with {dims}; dimensions match "
            "by name, so rename one, or name that of the rows in dim="
        )

    def _stack_dims(self, X: Any, y_dims: tuple[Hashable, ...]) -> list[Hashable]:
        own = [dim for dim in X.dims if dim != self.row and dim not in y_dims]
        if len(own) > 1 and X.dims[-2:] != (self.row, own[-1]):
            raise ValueError(
                f"X has the dimensions {tuple(own)}, which y lacks, and only one can be its columns; for a fit at each "
                "place in them, pass y.broadcast_like(X)"
            )
        self._predictor = own[-1] if own else None
        return [dim for dim in X.dims if dim not in (self.row, self._predictor)]

    def arrange_scan(self, arrays: Mapping[str, Any]) -> None:
        """Its rows are the first dimension that its candidates and responses share."""
        dims = [dim for array in arrays.values() for dim in array.dims]
        self.row = self._dim if self._dim is not None else max(dims, key=dims.count, default=None)
        for argument, array in arrays.items():
            if self.row not in array.dims:
                raise self._lacks_rows(argument, array.dims)
            if len(others := [dim for dim in array.dims if dim != self.row]) > 1:
                raise ValueError(
                    f"a scan takes one dimension of {argument} beside the rows, and it has {tuple(others)}; join them, "
                    f"as in {argument}.stack(point={others})"
                )

    def arrange_new_rows(self, arrays: Mapping[str, Any], predictor: Hashable | None) -> None:
        """Their rows are the dimension that the fit does not know. `predictor` is that of their columns, if any."""
        for argument, array in arrays.items():
            self.note(array, argument)
        dims = dict.fromkeys(dim for array in arrays.values() for dim in array.dims)
        unknown = [dim for dim in dims if dim not in (*self.batch, predictor)]
        if len(unknown) > 1:
            raise ValueError(
                f"new must have one dimension of rows beside those of the fits, {self.batch}; got {tuple(unknown)}"
            )
        self.row, self._predictor = unknown[0] if unknown else "row", predictor
        self._known.setdefault(self.row, Dimension(1, None, "new"))

    def name_keys(self, parts: Sequence[Any]) -> None:
        """Those of `by`, as it gave them."""
        self._key_names = tuple(part.name if is_data_array(part) else None for part in parts)

    # Handing arrays on

    def aligned(self, array: Any, argument: str, dims: tuple[Hashable, ...]) -> Array:
        """With an axis for each of those dimensions, of length 1 for any but the rows that it lacks."""
        self.note(array, argument)
        if unknown := [dim for dim in array.dims if dim not in dims]:
            allowed = f"only {dims[0]!r}, that of the rows" if dims == (self.row,) else f"only some of {dims}"
            raise ValueError(f"{argument} has the dimension {unknown[0]!r}, and may have {allowed}")
        values = np.asarray(array.to_numpy()).transpose([array.dims.index(dim) for dim in dims if dim in array.dims])
        values = values[(*(slice(None) if dim in array.dims else None for dim in dims), ...)]
        if self.row in array.dims or self.row not in dims:
            return values
        shape = [self.row_count if dim == self.row else size for dim, size in zip(dims, values.shape, strict=True)]
        return np.broadcast_to(values, shape)

    def by_row(self, array: Any, argument: str) -> Array:
        """(n,). An array that comes before any other may name the rows."""
        if self.row is None and array.ndim:
            self.row = array.dims[0]
        if not array.ndim and self.row not in self._known:
            return np.asarray(array.to_numpy())
        return self.aligned(array, argument, (self.row,))

    def is_by_row(self, array: Any) -> bool:
        return set(array.dims) <= {self.row}

    def by_fit(self, array: Any, argument: str) -> Array:
        """(*batch, n), with length 1 along what it lacks of the batch."""
        return self.aligned(array, argument, (*self.batch, self.row))

    @property
    def axis(self) -> int | None:
        """Where the arrays that are shaped like a labelled y have their rows."""
        return None if self._y_row_axis is None else -1 if self.is_stack else self._y_row_axis

    def as_y(self, by_fit: Array) -> Array:
        whole = np.broadcast_to(by_fit, (*self.batch_shape, self.row_count))
        return np.moveaxis(whole, -1, -1 if self.axis is None else self.axis)

    def as_responses(self, arrays: Sequence[Array], names: Sequence[str]) -> Array:
        """A copy of several that are shaped as `by_fit` gives, along a new last dimension of the batch."""
        shape = (*self.batch_shape, self.row_count)
        whole = [np.broadcast_to(own, shape) for own in arrays]
        if len(whole) > 1:
            require_doubles(len(whole) * math.prod(shape), "the responses")
        joined = np.stack(whole, axis=-2) if len(whole) > 1 else whole[0][..., None, :]
        dim = Axes((RESPONSE,), {}).avoiding({*self._known, *self._coords}).dims[0]
        self._known[dim] = Dimension(len(names), None, "y")
        self._own_coords[dim] = Coordinate((dim,), np.array(names, object))
        self.batch += (dim,)
        return self.as_y(joined)

    def like_y(self, array: Any, argument: str, *, is_y: bool = False) -> Array:
        """Any but y itself is (n,) if it has no other dimension."""
        if not is_y and array.ndim < 2 and (self.row is None or self.is_by_row(array)):
            return self.by_row(array, argument)
        if self.axis is None and not self.batch:  # y has no names to match
            self.note(array, argument)
            return np.asarray(array.to_numpy())
        return self.as_y(self.by_fit(array, argument))

    def as_columns(self, array: Any, argument: str) -> Array:
        """(n,), (n, p), or for a stack (*batch, n, p)."""
        if self.row is None and array.ndim:
            self.row = array.dims[0]
        others = [dim for dim in array.dims if dim not in (*self.batch, self.row)]
        is_stack = any(dim in self.batch for dim in array.dims)
        values = self.aligned(array, argument, (*(self.batch if is_stack else ()), self.row, *others[-1:]))
        return values[..., None] if is_stack and not others else values

    def column_names(self, array: Any) -> tuple[str, ...] | None:
        """Of `as_columns`."""
        others = [dim for dim in array.dims if dim not in (*self.batch, self.row)]
        if not self.gives_names or (others[-1] not in array.indexes if others else array.name is None):
            return None
        return tuple(map(str, array.indexes[others[-1]].tolist() if others else [array.name]))

    # What is kept

    def axes(self, dims: tuple[Hashable, ...], *, with_scalars: bool = False, lazily: bool = False) -> Axes:
        """With copies of their coordinates. Those that Dask holds are computed, unless it is `lazily`."""
        coords = {name: own for name, own in self._own_coords.items() if name in dims}
        for name, own in self._coords.items():
            if not set(own.dims) <= set(dims) or not (
                own.dims or (with_scalars and name in self._scalars and name not in dims)
            ):
                continue
            levels = getattr(self._known[own.dims[0]].index, "levels", None) if own.ndim == 1 else None
            is_level = levels is not None and name in self._known[own.dims[0]].index.names
            values = own.data if lazily and own.chunks else np.array(own.to_numpy())
            coords[name] = Coordinate(own.dims, values, dict(own.attrs), own.dims[0] if is_level else None)
        return Axes(dims, coords)

    def dimensions(self, batch_shape: tuple[int, ...], keys: int, *, lazily: bool = False) -> Dimensions | None:
        """For a problem with that batch, and so many keys."""
        if self.row is None:
            return None
        is_named = self.batch_shape == batch_shape
        return Dimensions(
            rows=self.axes((self.row,), lazily=lazily),
            batch=self.axes(self.batch, with_scalars=True, lazily=lazily) if is_named else None,
            y_row_axis=self._y_row_axis if is_named else None,
            predictors=None if self._predictor is None else self.axes((self._predictor,)),
            key_names=self._key_names if len(self._key_names) == keys else (None,) * keys,
            gives_names=self.gives_names,
        )
