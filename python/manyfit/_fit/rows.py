"""Members with a value for each row, old or new."""

from functools import cached_property
from typing import Any

from manyfit._fit.base import FitBase
from manyfit._inference.prediction import Predictor
from manyfit._inference.residuals import residuals
from manyfit._input.new_rows import read_new_rows
from manyfit._types import Floats, read_only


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

    def _predictor(self, new: Any, by: Any) -> Predictor:
        return Predictor(self._selection, self._solution, read_new_rows(self._selection.problem, new), by)

    def predict(self, new: Any, *, by: Any = None) -> Floats:
        """Predict at new rows.

        Parameters
        ----------
        new : array_like, shape (m, p)
            Without a column for the intercept. A stack also takes ``(..., m, p)``.
        by : labels, shape (m,), optional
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
        return self._predictor(new, by).mean()
