"""Arrays with named dimensions as a Dataset of xarray."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.extras import needs_extra
from manyfit._base.status import Status
from manyfit._problem.cubes.axes import Axes, Coordinate

# As the CF conventions describe a field of flags.
STATUS_ATTRS = {
    "flag_masks": np.array([flag.value for flag in Status], np.int64),
    "flag_meanings": " ".join(str(flag.name) for flag in Status),
}


class Variable(NamedTuple):
    dims: tuple[Hashable, ...]  # the caller's
    own_dims: tuple[str, ...]  # ours, which follow them
    values: Any  # that nothing else holds
    attrs: Mapping[str, Any] = {}


class Layout(NamedTuple):
    variables: dict[str, Variable]
    coords: Mapping[Hashable, Coordinate]  # the caller's
    own_coords: Mapping[str, Coordinate]


def make_dataset(layout: Layout) -> Any:
    """A dimension or coordinate of the caller's that has one of our names gives way."""
    with needs_extra("xarray", "to_xarray"):
        import xarray as xr

    variables = layout.variables
    ours = {*variables, *layout.own_coords, *(dim for own in variables.values() for dim in own.own_dims)}
    dims = tuple(dict.fromkeys(dim for own in variables.values() for dim in own.dims))
    theirs = Axes(dims, layout.coords).avoiding(ours)
    renamed = dict(zip(dims, theirs.dims, strict=True))
    coords: dict[Any, Coordinate] = {**theirs.coords, **layout.own_coords}
    levels: dict[Hashable, list[Hashable]] = {}
    for name, own in coords.items():
        if own.level_of is not None:
            levels.setdefault(own.level_of, []).append(name)
    dataset = xr.Dataset(
        {
            name: ((*map(renamed.get, own.dims), *own.own_dims), own.values, dict(own.attrs))
            for name, own in variables.items()
        },
        {name: (own.dims, own.values.copy(), dict(own.attrs)) for name, own in coords.items() if name not in levels},
    )
    return dataset.set_index(levels) if levels else dataset
