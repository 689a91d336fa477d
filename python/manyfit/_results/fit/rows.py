"""Members with a value for each row, old or new."""

from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.options import check_choice, check_probability
from manyfit._base.types import Floats, read_only
from manyfit._inference.intervals import Band, band
from manyfit._inference.prediction import Predictor
from manyfit._problem.new_rows import read_new_rows
from manyfit._problem.reader import Reader
from manyfit._problem.window_bounds import Windows
from manyfit._results.fit.base import FitBase
from manyfit._solve.rows import residuals
from manyfit._solve.windows import forecasts


class RowMembers(FitBase):
    @cached_property
    def fitted(self) -> Floats:
        """Shaped like ``y``: fitted values, in input row order; NaN on rows left out as missing.

        This reads the original arrays again, and raises ``ValueError`` if they have changed.
        """
        return read_only(residuals(self._selection, self._solution, fitted=True))

    @cached_property
    def resid(self) -> Floats:
        """Shaped like ``y``: unweighted residuals, ``y - fitted``."""
        return read_only(residuals(self._selection, self._solution, fitted=False))

    @cached_property
    def forecast(self) -> Floats:
        """Shaped like ``y``, for windows: each row predicted by its group's last window that ends before it."""
        selection, whole = self._selection, self._whole
        if (windows := selection.problem.windows) is None:
            raise ValueError("forecast needs a fit with window=; use predict for new rows")
        selection.problem.require_rows("forecast")
        if selection.is_whole and isinstance(windows, Windows):
            return read_only(forecasts(selection, windows, self._solution))
        if not isinstance(whole, RowMembers):
            raise ValueError("forecast needs the windows before these too; constrain the whole fit, and then select")
        return read_only(
            np.asarray(np.moveaxis(whole.forecast, selection.problem.row_axis or 0, 0).reshape(-1)[selection.fits])
        )

    def _predictor(self, new: Any, by: Any, *sides: Any) -> tuple[Predictor, Reader]:
        columns, keys, reader = read_new_rows(self._selection.problem, new, by, *sides)
        return Predictor(self._selection, self._solution, columns, keys), reader

    def predict(self, new: Any, *, by: Any = None) -> Floats:
        """Predict at new rows.

        Parameters
        ----------
        new : array_like of shape (m, p), frame or dict
            Without a column for the intercept. Columns are matched by name where both sides have names. A stack
            also takes ``(..., m, p)``.
        by : labels of shape (m,), or names of columns of ``new``, optional
            Predict each row by its own group's fit; NaN for an unknown group.

        Returns
        -------
        ndarray
            ``S + (m,)``, or with ``by``, ``(m,)`` and then any response axes. NaN where a row has a missing
            value or the fit does not determine it.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([0, 1, 2], [1, 3, 5]).predict([10, 20]).round(6).tolist()
        [21.0, 41.0]
        """
        return self._predictor(new, by)[0].mean()

    def predict_interval(
        self, new: Any, kind: str = "confidence", *, level: float = 0.95, by: Any = None, weights: Any = 1
    ) -> Band:
        """Predict at new rows, with standard errors and limits.

        Parameters
        ----------
        new, by
            As in `predict`.
        kind : {"confidence", "prediction", "simultaneous"}
            Limits for the mean at each row, for a new observation, or for the mean at all rows at once (Scheffé).
        level : float
        weights : float, array_like of shape (m,), or the name of a column of ``new``
            The precision weights of the new observations.

        Returns
        -------
        record
            ``mean``, its ``se``, ``se_prediction`` for a new observation, ``lower`` and ``upper``, each shaped as
            `predict` gives.

        Examples
        --------
        >>> import manyfit as mf
        >>> band = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).predict_interval([3], "prediction")
        >>> band.lower.round(2).tolist(), band.upper.round(2).tolist()
        ([0.23], [8.57])
        """
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        level = check_probability("level", level)
        predictor, reader = self._predictor(new, by, weights)
        return band(predictor, self._solution, self._errors, kind, level, reader.side_numbers(weights, "weights"))
