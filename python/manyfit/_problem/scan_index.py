"""The index of a scan, whose fits run over its candidates and then its responses."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from manyfit._base.options import check_choice
from manyfit._base.plain_data import Maybe, State, conform, require
from manyfit._base.types import Integers, Shape
from manyfit._problem.coded import named
from manyfit._problem.cubes.axes import Axes, Coordinate
from manyfit._problem.cubes.dimensions import AXES_LAYOUT, describe_axes, rebuild_axes
from manyfit._problem.index import Index, first_place, place_of_response, require_response
from manyfit._problem.stored import BACKENDS

_Names = tuple[str, ...] | None


class ScanIndex(Index):
    def __init__(
        self,
        whole_shape: Shape,
        candidates: _Names,
        responses: _Names,
        backend: str,
        fits: "Integers | None" = None,
        dimensions: Sequence[Axes | None] = (None, None),  # of labelled candidates and responses
    ) -> None:
        super().__init__(whole_shape, backend, fits)
        self._candidates, self._responses = candidates, responses
        self._dimensions = dimensions

    def state(self) -> State:
        own: State = {"shape": self.whole_shape, "candidates": self._candidates, "responses": self._responses}
        if any(self._dimensions):
            own["dimensions"] = list(map(describe_axes, self._dimensions))
        return own | {"backend": self.backend} | super().state()

    @classmethod
    def from_state(cls, state: State, trust: bool) -> Self:
        conform(state, {"shape": [int], "candidates": Maybe([str]), "responses": Maybe([str])}, "the scan")
        shape = tuple(state["shape"])
        require(len(shape) in (1, 2) and math.prod(shape) < 2**63, "a scan has candidates, and may have responses")
        candidates, responses = (
            None if state[key] is None else tuple(state[key]) for key in ("candidates", "responses")
        )
        for names, count in ((candidates, shape[0]), (responses, math.prod(shape[1:]))):
            require(names is None or len(names) == count, "the names do not match the scan's shape")
        backend = check_choice("backend", state["backend"], BACKENDS)
        saved = state.get("dimensions", [None, None])
        conform(saved, (Maybe(AXES_LAYOUT),) * 2, "the dimensions")
        dimensions = [own and rebuild_axes(own, shape[at : at + 1]) for at, own in enumerate(saved)]
        return cls(shape, candidates, responses, backend, cls._checked_fits(state, shape), dimensions)

    def _whole_axes(self) -> Axes:
        axes = Axes((), {})
        parts = zip(("candidate", "response"), (self._candidates, self._responses), self._dimensions, strict=True)
        for size, (dim, names, labelled) in zip(self.whole_shape, parts, strict=False):
            labels = np.arange(size) if names is None else np.array(names, object)
            axes = axes.joined(labelled or Axes((dim,), {dim: Coordinate((dim,), labels)}))
        return axes

    def pairs(self, fits: Integers) -> tuple[Integers, Integers]:
        """The candidate and the response of each."""
        return np.divmod(fits, max(1, math.prod(self.whole_shape[1:])))

    @property
    def candidates(self) -> Integers:
        """Those that `names` names: of the selected fits, each once, in their order."""
        if self.is_whole:
            return np.arange(self.whole_shape[0])
        distinct, first = np.unique(self.pairs(self.fits)[0], return_index=True)
        return distinct[np.argsort(first)]

    @property
    def names(self) -> tuple[str, ...]:
        name_of = "x{}".format if self._candidates is None else self._candidates.__getitem__
        return tuple(map(name_of, self.candidates.tolist()))

    def identity(self, fits: Integers) -> dict[str, Any]:
        candidate, response = self.pairs(fits)
        columns = {"candidate": named(self._candidates, candidate)}
        return columns if len(self.whole_shape) == 1 else columns | {"response": named(self._responses, response)}

    def find_group(self, key: Any) -> Any:
        raise ValueError("a scan has no groups; select by position, or with response(name)")

    def find_response(self, name: Any) -> Any:
        place = place_of_response(name, self._responses, self.whole_shape[1:])
        if len(self.whole_shape) == 1:
            return ...
        if self.is_whole:
            return ..., place
        candidate, response = self.pairs(self.fits)
        found = np.asarray(response == place)
        require_response(found, name)
        last_is_responses = found.ndim and (candidate == candidate[..., :1]).all()
        if last_is_responses and (found == (first := found.reshape(-1, found.shape[-1])[0])).all():
            return (..., *first_place(first))
        return ... if found.all() else found


class HitIndex(ScanIndex):
    """Hits give their candidates as positions in the whole scan, so they name all of its candidates."""

    @property
    def candidates(self) -> Integers:
        return np.arange(self.whole_shape[0])

    def axes(self) -> Axes:
        return self._whole_axes().at_points(self.whole_shape, self.fits, "hit")
