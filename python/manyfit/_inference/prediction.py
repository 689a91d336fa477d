"""Predictions at new rows, by the core's second pass, and bands around them."""

from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.types import Array, Floats, Integers, take_fits
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.tails import f_quantile
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.columns import Columns, Response
from manyfit._problem.cubes.axes import Axes
from manyfit._problem.fit_axes import batch_axes
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.labels.keys import Key
from manyfit._solve.estimate import Estimate, Line, NewRows

_LEAST_TO_SQUARE = 1e-140  # with room, so that what the smaller term loses to underflow is far under rounding


class Pairing:
    """Pairs new rows with fits. Results are S + (m,), or with `by`, (m,) and then any response axes."""

    def __init__(
        self, index: FitIndex, new: Columns, by: list[Key] | None, threads: int, rows: Axes | None = None
    ) -> None:
        """`rows` names the new ones, if they were labelled."""
        self.index, self.n, self._row_axes = index, new.n, rows
        self._tolerance = new.tolerance
        self._by_group = by is not None
        self.fits: Integers | None = None  # those in use, unless all are
        batch, groups = index.shape, None
        if new.batch and (index.problem.row_axis is not None or index.problem.rows.groups):
            raise ValueError(f"new must be (m, p) unless the fit is a stack; got leading axes {new.batch}")
        if by is not None:
            groups, self.fits = index.match_groups(by, threads)
            batch = self.fits.shape[1:]
        elif new.batch:
            try:
                batch = np.broadcast_shapes(new.batch, index.shape)
            except ValueError:
                raise ValueError(
                    f"the leading axes of new, {new.batch}, do not broadcast with the fits', {index.shape}"
                ) from None
            if batch != index.shape:
                self.fits = np.broadcast_to(index.positions, batch)
        require_doubles(int(np.prod(batch, dtype=float)) * new.n, "the predictions")
        self.rows = Rows(
            new.blocks, np.broadcast_to(0.0, (new.n,)), None, new.gaps, new.n, batch, None, offset=new.offset
        )
        if groups is not None:
            self.rows = self.rows.grouped(groups)

    def __getstate__(self) -> dict[str, Any]:
        """A band keeps this for its table, which does not need the new rows."""
        return self.__dict__ | {"rows": self.rows._replace(blocks=[], y=None, gaps=[], offset=None)}

    def mean(self, line: Line) -> Floats:
        mean, view = self.allocate()
        self._in_use(line).predict(NewRows(self.rows, self._tolerance, view))
        self.rows.add_offset(view)
        return mean

    def mean_and_error(self, estimate: Estimate, errors: ErrorModel) -> tuple[Floats, Floats]:
        mean, spread = self._mean_and_spread(estimate, errors.meat)
        spread *= self.per_row(errors.scale)
        return mean, spread

    def spread(self, estimate: Estimate, meat: "Floats | None") -> Floats:
        return self._mean_and_spread(estimate, meat)[1]

    def _mean_and_spread(self, estimate: Estimate, meat: "Floats | None") -> tuple[Floats, Floats]:
        (mean, mean_view), (spread, spread_view) = self.allocate(), self.allocate()
        if meat is not None and self.fits is not None:
            meat = take_fits(meat, estimate.shape, self.fits)
        self._in_use(estimate).predict(NewRows(self.rows, self._tolerance, mean_view, spread_view, meat))
        self.rows.add_offset(mean_view)
        return mean, spread

    def _in_use(self, line: Line) -> Line:
        return line if self.fits is None else line.take(self.fits)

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
        fits = np.nan_to_num(self.per_row(self.index.fits), nan=-1).astype(np.int64)
        return np.broadcast_to(fits, shape).ravel(), np.broadcast_to(self.along_rows(np.arange(self.n)), shape).ravel()

    def axes(self) -> Axes:
        """Of the results."""
        index, problem = self.index, self.index.problem
        rows = self._row_axes or Axes.numbered((index.row_column,), (self.n,))
        if self._by_group:
            batch = batch_axes(problem).at(problem.rows.batch, index.factors("predict(by=...)")[1])
            return rows.joined(batch)
        fits = index.axes() if self.fits is None else index.at(self.fits).axes()
        both = rows.joined(fits)
        return both._replace(dims=(*both.dims[1:], both.dims[0]))

    def allocate(self) -> tuple[Floats, Floats]:
        rows = self.rows
        if not self._by_group:
            array = core.empty((*rows.batch, rows.n))
            return array, array
        array = np.full((rows.n, *rows.batch), np.nan)
        return array, np.moveaxis(array, 0, -1)


@np.errstate(all="ignore")
def band(
    pairing: Pairing,
    estimate: Estimate,
    errors: ErrorModel,
    kind: str,
    level: float,
    given: Response,
    effects_sd: "Floats | None" = None,
) -> dict[str, Floats]:
    """`given` are the weights of the new rows, and `effects_sd` is what a new level of each factor adds to each."""
    weights = np.asarray(given.values, np.float64) if given.mask is None else np.where(given.mask, np.nan, given.values)
    if weights.shape not in ((), (pairing.n,)):
        raise ValueError(f"weights must be a number or have shape ({pairing.n},); got {weights.shape}")
    if (weights < 0).any():
        raise ValueError(f"weights must not be negative; got {np.nanmin(weights):g}")
    mean, se = pairing.mean_and_error(estimate, errors)
    se_prediction = _with_error(se, pairing.per_row(errors.sigma) / np.sqrt(pairing.along_rows(weights)))
    if effects_sd is not None:
        se_prediction = _with_error(se_prediction, effects_sd)
    if kind == "simultaneous":
        multiple = pairing.per_row(np.sqrt(estimate.rank * f_quantile(1 - level, estimate.rank, errors.joint_df())))
    else:
        multiple = errors.critical_values(level, pairing)
    margin = core.empty(mean.shape)
    np.multiply(multiple, se_prediction if kind == "prediction" else se, out=margin)
    lower = np.subtract(mean, margin, out=core.empty(mean.shape))
    upper = np.add(mean, margin, out=margin)
    return {"mean": mean, "se": se, "se_prediction": se_prediction, "lower": lower, "upper": upper}


def _with_error(se: Floats, error_sd: Floats) -> Floats:
    """``hypot(se, error_sd)``. That is far slower than squares, so it serves only where they are out of range."""
    total = np.square(se, out=core.empty(se.shape))
    total += np.square(error_sd)
    np.sqrt(total, out=total)
    least, most = (extreme.reduce(total, axis=None, initial=1.0) for extreme in (np.fmin, np.fmax))
    if least < _LEAST_TO_SQUARE or most == np.inf:
        np.hypot(se, error_sd, out=total, where=(total < _LEAST_TO_SQUARE) | (total == np.inf))
    return total
