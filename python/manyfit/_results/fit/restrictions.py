"""Members that restrict the coefficients, or bound several at once."""

from functools import partial
from typing import Any, Self

import numpy as np

from manyfit._base.options import check_probability
from manyfit._inference.combinations import read_which
from manyfit._inference.linear_tests import confidence_region
from manyfit._results.fit.base import FitBase
from manyfit._results.region import Region
from manyfit._solve.constrained import constrain


class RestrictionMembers(FitBase):
    def constrain(self, K: Any, value: Any = 0) -> Self:
        """The least-squares fit under ``K @ coef = value``, with no refit.

        Parameters
        ----------
        K, value
            As in `f_test`.

        Returns
        -------
        Fit
            Its `rank` is that of ``[X; K]`` less that of ``K``, and its `f` is NaN. A coefficient that the
            constraints fix has `se` 0 and no test. A robust ``cov`` reads the rows again.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).constrain("x0 = 1").coef.round(6).tolist()
        [1.4, 1.0]
        """
        solution = constrain(self._estimate, self._read_restrictions(K, value).restrictions)
        errors = self._errors.refit(solution, partial(self._rows.scores, self._index, verify=True))
        return type(self)(self._index, _estimate=solution, _errors=errors, _rows=self._rows.for_refit())

    def confidence_region(self, which: Any = None, level: float = 0.95) -> Region:
        """The joint confidence ellipsoid of some coefficients or combinations.

        Parameters
        ----------
        which : indices, names, or array_like of shape (q, k), optional
            All coefficients by default.
        level : float

        Returns
        -------
        record
            ``center`` of shape ``S + (q,)`` and ``matrix`` of shape ``S + (q, q)``, for the points with
            ``(b - center) @ matrix @ (b - center) <= 1``; also ``contains(b)`` and ``boundary(points=200)``.

        Examples
        --------
        >>> import manyfit as mf
        >>> bool(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).confidence_region().contains([0, 1]))
        True
        """
        level = check_probability("level", level)
        matrix, labels = read_which(
            self._index.problem.in_order(which, "which") if np.ndim(which) == 2 else which, self.names
        )
        center, half = confidence_region(self._estimate, self._errors, matrix, level)
        with np.errstate(all="ignore"):
            return Region(
                self._index,
                center=center,
                matrix=half.mT @ half,
                _half=np.abs(half) if len(matrix) == 1 else half,
                _labels=labels,
                _title=f"{100 * level:g}% confidence region",
                _notes=tuple(self._shared_notes()),
            )
