"""Predictions at new rows, by the core's second pass."""

from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats, Integers
from manyfit._inference.errors.model import Errors
from manyfit._native import core
from manyfit._native.rows import Groups, Rows
from manyfit._problem.columns import Columns
from manyfit._problem.fit_index import Selection
from manyfit._problem.grouping import group_rows, match_labels
from manyfit._problem.keys import Key
from manyfit._solve.solution import Solution


class Pairing:
    """Pairs new rows with fits. Results are S + (m,), or with `by`, (m,) and then any response axes."""

    def __init__(self, selection: Selection, new: Columns, by: list[Key] | None, threads: int) -> None:
        self.selection, self.n = selection, new.n
        self._by_group = by is not None
        self.fits: Integers | None = None  # those in use, unless all are
        batch, groups = selection.shape, None
        if new.batch and (selection.problem.row_axis is not None or selection.problem.rows.groups):
            raise ValueError(f"new must be (m, p) unless the fit is a stack; got leading axes {new.batch}")
        if by is not None:
            groups, self.fits = _match_groups(selection, by, threads)
            batch = self.fits.shape[1:]
        elif new.batch:
            try:
                batch = np.broadcast_shapes(new.batch, selection.shape)
            except ValueError:
                raise ValueError(
                    f"the leading axes of new, {new.batch}, do not broadcast with the fits', {selection.shape}"
                ) from None
            if batch != selection.shape:
                self.fits = np.broadcast_to(selection.positions, batch)
        require_doubles(int(np.prod(batch, dtype=float)) * new.n, "the predictions")
        self.rows = Rows(new.blocks, np.broadcast_to(0.0, (new.n,)), None, new.gaps, new.n, batch, None)
        if groups is not None:
            self.rows = self.rows.grouped(groups)

    def per_row(self, values: Array) -> Floats:
        """A number per fit, S, placed so that it broadcasts against the results."""
        values = np.asarray(values) if self.fits is None else np.asarray(values).reshape(-1)[self.fits]
        if self.rows.groups is None:
            return values[..., None]
        spread, _ = self.allocate()
        spread[self.rows.groups.places()] = np.repeat(values, self.rows.groups.length, axis=0)
        return spread

    def along_rows(self, values: Array) -> Floats:
        """A number per new row, or one for all, placed likewise."""
        return values.reshape(-1, *[1] * len(self.rows.batch)) if self._by_group else values

    def identity(self) -> tuple[Array, Array]:
        """For each result in turn, the fit behind it among the call's (-1 for an unknown group) and its row."""
        shape = self.allocate()[0].shape
        fits = np.nan_to_num(self.per_row(self.selection.fits), nan=-1).astype(np.int64)
        return np.broadcast_to(fits, shape).ravel(), np.broadcast_to(self.along_rows(np.arange(self.n)), shape).ravel()

    def allocate(self) -> tuple[Floats, Floats]:
        rows = self.rows
        if not self._by_group:
            array = np.empty((*rows.batch, rows.n))
            return array, array
        array = np.full((rows.n, *rows.batch), np.nan)
        return array, np.moveaxis(array, 0, -1)


class Predictor(Pairing):
    """Of least squares, which knows what is estimable."""

    def __init__(self, selection: Selection, solution: Solution, new: Columns, by: list[Key] | None) -> None:
        super().__init__(selection, new, by, solution.threads)
        self._solution = solution if self.fits is None else solution.take(self.fits)
        self._tolerance = np.maximum(solution.model.tolerance, [0, *new.tolerance]).tolist()

    def __getstate__(self) -> dict[str, Any]:
        """A `Band` keeps this for its table, which needs neither the new rows nor the fits."""
        return self.__dict__ | {"rows": self.rows._replace(blocks=[], y=None, gaps=[]), "_solution": None}

    def mean(self) -> Floats:
        mean, view = self.allocate()
        self._run(view, None, None)
        return mean

    def mean_and_error(self, errors: Errors) -> tuple[Floats, Floats]:
        (mean, mean_view), (spread, spread_view) = self.allocate(), self.allocate()
        self._run(mean_view, spread_view, errors.meat if self.fits is None else errors.take(self.fits).meat)
        return mean, spread * self.per_row(errors.scale)

    def _run(self, mean: Floats, spread: "Floats | None", meat: "Floats | None") -> None:
        solution = self._solution
        null, slack = solution.null if solution.deficient.any() else (None, None)
        model = solution.fitted_model(with_root=null is not None or spread is not None)
        core.predict(self.rows, model, null, slack, self._tolerance, meat, mean, spread, solution.threads)


def _match_groups(selection: Selection, keys: list[Key], threads: int) -> tuple[Groups, Integers]:
    """The groups of the new rows that have a fit, and the positions of those fits."""
    if selection.problem.windows is not None:
        raise ValueError(
            "predict(by=...) does not apply to windows; use fit.forecast, or select windows and leave by out"
        )
    if not selection.problem.keys:
        raise ValueError("by was given, but the fit has no groups; leave it out")
    known, responses = selection.factors("predict(by=...)")
    groups, first = group_rows(keys, threads)
    labels = [values.ravel() for values in selection.keys.values()]
    places = match_labels(labels, [key.labels_at(first).values for key in keys], "by", threads)
    found = np.flatnonzero(places >= 0)
    return groups.take(found), selection.positions.reshape(known.size, *responses.shape)[places[found]]
