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
        columns, reader = read_new_rows(self._selection.problem, new, by)
        keys = None if by is None else reader.keys(by, columns.n, "by")
        return Predictor(self._selection, self._solution, columns, keys)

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
        return self._predictor(new, by).mean()
