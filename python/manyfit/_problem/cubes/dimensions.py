"""What a problem keeps of its labelled arrays."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.plain_data import Maybe, State, can_be_saved, conform, require
from manyfit._base.types import Array, Shape
from manyfit._problem.cubes.axes import Axes, Coordinate

AXES_LAYOUT = ([object], [(object, [object], np.ndarray, dict, object)])
_LAYOUT = {
    "rows": AXES_LAYOUT,
    "batch": Maybe(AXES_LAYOUT),
    "y_row_axis": Maybe(int),
    "predictors": Maybe(AXES_LAYOUT),
    "key_names": [object],
    "gives_names": bool,
}


class Dimensions(NamedTuple):
    rows: Axes  # of one dimension
    batch: Axes | None  # None if its axes have no names
    y_row_axis: int | None = None  # where y has its rows, if it was labelled
    predictors: Axes | None = None  # of X's columns
    key_names: tuple[Hashable | None, ...] = ()  # of the labelled arrays in `by`
    gives_names: bool = False  # whether coefficients, keys and the columns of tables are named after the labels

    def without_rows(self) -> "Dimensions":
        return self._replace(rows=Axes(self.rows.dims, {}))

    def state(self) -> State:
        axes = {name: describe_axes(getattr(self, name)) for name in ("rows", "batch", "predictors")}
        return self._asdict() | axes

    @classmethod
    def from_state(cls, state: Any, batch: Shape, rows: int | None, predictors: int) -> "Dimensions":
        """`rows` is their number, where they keep their coordinates."""
        conform(state, _LAYOUT, "the dimensions")
        require((state["y_row_axis"] or 0) <= len(batch), "y has no such axis")
        shapes = {"rows": (rows,), "batch": batch, "predictors": (predictors,)}
        axes: Any = {name: state[name] and rebuild_axes(state[name], shape) for name, shape in shapes.items()}
        return cls(
            **axes,
            y_row_axis=state["y_row_axis"],
            key_names=tuple(state["key_names"]),
            gives_names=state["gives_names"],
        )


def describe_axes(axes: Axes | None) -> Any:
    """A file keeps the attributes that are plain data."""
    if axes is None:
        return None
    coords = [
        [name, own.dims, own.values.ravel(), {k: v for k, v in own.attrs.items() if can_be_saved([k, v])}, own.level_of]
        for name, own in axes.coords.items()
    ]
    return [axes.dims, coords]


def rebuild_axes(state: list[Any], shape: tuple[int | None, ...]) -> Axes:
    dims, saved = tuple(map(_name, state[0])), state[1]
    require(len(set(dims)) == len(dims) == len(shape), "the dimensions do not match the fits")
    sizes, coords = dict(zip(dims, shape, strict=True)), {}
    for name, own_dims, values, attrs, level_of in saved:
        own = tuple(map(_name, own_dims))
        coords[_name(name)] = Coordinate(own, values.reshape([sizes[dim] for dim in own]), attrs, _name(level_of))
    return Axes(dims, coords)


def _name(saved: Any) -> Any:
    return tuple(map(_name, saved)) if isinstance(saved, list) else saved


def same_labels(first: "Array | None", second: "Array | None") -> bool:
    """Of one dimension. Any agree with none."""
    import pandas as pd

    if first is None or second is None:
        return True
    return bool(pd.Index(first, tupleize_cols=False).equals(pd.Index(second, tupleize_cols=False)))


def require_same_labels(first: Axes | None, second: Axes | None, whose: str) -> None:
    """Of fits that are paired by position."""
    if first is None or second is None:
        return
    if first.dims != second.dims:
        raise ValueError(f"{whose} must have the same dimensions, in one order; got {first.dims} and {second.dims}")
    for dim in first.dims:
        if not same_labels(first.labels(dim), second.labels(dim)):
            raise ValueError(f"{whose} have different coordinates along {dim!r}; align them first")
