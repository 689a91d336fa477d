"""The labelled arrays of a scan, whose candidates and responses each have a dimension of their own."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._problem.arrays import real_array
from manyfit._problem.columns import Response
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.cubes.matching import Cubes


class LabelledScan:
    """It passes over whatever is not labelled."""

    def __init__(self, cubes: Cubes | None, candidates: Any, y: Any) -> None:
        self._cubes = cubes
        given = {"candidates": candidates, "y": y}
        self._arrays = {name: own for name, own in given.items() if cubes is not None and cubes.is_labelled(own)}
        if cubes is None:
            return
        cubes.arrange_scan(self._arrays)
        if len(self._arrays) == 2:
            self._arrays["y"] = self._apart(y)
        for argument, array in self._arrays.items():
            cubes.note(array, argument)

    def _apart(self, value: Any) -> Any:
        """Shaped like y, with none of the names that the candidates have, but for those of the rows."""
        assert self._cubes is not None
        row, taken = self._cubes.row, self._arrays["candidates"]
        own = [name for name in (*value.dims, *value.coords) if name != row and row not in value[name].dims]
        return value.rename({name: f"{name}_response" for name in own if name in taken.dims or name in taken.coords})

    def _others(self, argument: str) -> tuple[Hashable, ...]:
        assert self._cubes is not None
        return tuple(dim for dim in self._arrays[argument].dims if dim != self._cubes.row)

    def columns(self, value: Any, argument: str) -> Response | None:
        """With their rows first."""
        if self._cubes is None or argument not in self._arrays:
            return None
        value = self._arrays[argument]
        values = self._cubes.aligned(value, argument, (self._cubes.row, *self._others(argument)))
        return Response(real_array(values, argument)[0], None, self._cubes.column_names(value))

    def weights(self, value: Any) -> Any:
        cubes = self._cubes
        if cubes is None or "y" not in self._arrays or not cubes.is_labelled(value) or cubes.is_by_row(value):
            return value
        dims = (cubes.row, *self._others("y"))
        value = self._apart(value) if len(self._arrays) == 2 else value
        return np.broadcast_to(cubes.aligned(value, "weights", dims), self._arrays["y"].transpose(*dims).shape)

    def axes(self) -> tuple[Axes | None, Axes | None]:
        """Of the candidates and of the responses, where they have a dimension."""
        candidates, responses = (
            self._cubes.axes(self._others(name))
            if self._cubes and name in self._arrays and self._others(name)
            else None
            for name in ("candidates", "y")
        )
        return candidates, responses
