"""The values of a formula's factors on a frame."""

from collections import Counter

import numpy as np

from manyfit._base.types import Floats
from manyfit._problem.arrays import keeping_infinities
from manyfit._problem.columns import Response
from manyfit._problem.cubes.dataset import DatasetFrame
from manyfit._problem.formula.cubes import cube_responses, evaluate_on_cubes
from manyfit._problem.formula.dependence import Dependence, Inspection
from manyfit._problem.formula.factor_table import ParsedFactor
from manyfit._problem.formula.factors import Categories, Factor, Groups, Numbers
from manyfit._problem.formula.notices import Notices
from manyfit._problem.frames import Frame


class Values:
    def __init__(self, factors: dict[ParsedFactor, Factor], data: Frame, groups: Groups, threads: int) -> None:
        self._factors, self._data, self._groups, self._threads = factors, data, groups, threads
        self.found: dict[ParsedFactor, Numbers | Categories] = {}
        self.notices = Notices()
        self.of_cubes: dict[ParsedFactor, Inspection | None] = {}  # the factors that differ from fit to fit

    def evaluate(self, key: ParsedFactor, *, categorical: bool | None) -> Numbers | Categories:
        factor, data = self._factors[key], self._data
        if isinstance(data, DatasetFrame) and any(map(data.is_cube, factor.variables)):
            self.found[key], by_row, self.of_cubes[key] = evaluate_on_cubes(factor, data, self._groups, self._threads)
            self._note(key, by_row)
        else:
            self.found[key] = factor.evaluate(data, self._threads, self._groups, categorical=categorical)
            self._note(key, self.found[key])
        return self.found[key]

    def _note(self, key: ParsedFactor, value: Numbers | Categories) -> None:
        if (trace := value.trace) is None:
            return
        self.notices.masked += trace.masked
        if trace.undefined.any():
            # Those that the code went on to replace do not count, unless it has moved them to other rows.
            has_moved = trace.dependence >= Dependence.OWN_GROUP
            lost = trace.undefined if has_moved else trace.undefined & value.missing()
            self.notices.undefined += Counter({key.text: int(lost.sum())})

    def _numbers(self, key: ParsedFactor) -> Numbers:
        value = self.evaluate(key, categorical=False)
        assert isinstance(value, Numbers)
        return value

    def responses(self, keys: tuple[ParsedFactor, ...]) -> Response:
        parts = list(map(self._numbers, keys))
        if isinstance(self._data, DatasetFrame) and self._data.cubes.batch:
            return cube_responses(parts, self._data.cubes)
        names = tuple(name for part in parts for name in part.names)
        if len(parts) == 1 and parts[0].values.ndim == 1:
            return Response(parts[0].values, parts[0].gaps, names)
        matrix, at = np.empty((len(names), len(self._data))), 0
        for part in parts:
            rows = matrix[at : (at := at + len(part.names))]
            rows[:] = np.asarray(part.values).T
            if part.gaps is not None:
                rows[:, part.gaps] = np.nan
        return Response(matrix.T, None, names)

    def offset(self, keys: tuple[ParsedFactor, ...]) -> "Floats | None":
        """Their sum, in an array of its own."""
        if not keys:
            return None
        total = np.zeros(len(self._data))
        for key in keys:
            numbers = self._numbers(key)
            if key in self.of_cubes:
                raise ValueError(f"{key.text} differs from fit to fit; take it from the response, as in I(y - x) ~")
            values = numbers.at(slice(None))
            if values.shape[1:] not in ((), (1,)):
                raise ValueError(f"{key.text} must be one column; got {values.shape[1]}")
            total = keeping_infinities(np.add, total, values.ravel())
        return total
