"""Members that test, restrict or bound the coefficients. All use the fit's ``cov``."""

from typing import Any, Self

from manyfit._base.options import check_integer, check_probability
from manyfit._base.types import Floats
from manyfit._inference.anova import Anova, anova
from manyfit._inference.errors.sandwich import estimate_errors
from manyfit._inference.intervals import sigma_limits
from manyfit._inference.linear_tests import Contrast, FTest, contrast, f_test
from manyfit._inference.regions import Region, confidence_region
from manyfit._results.fit.base import FitBase
from manyfit._solve.constrained import constrain
from manyfit._solve.restrictions import read_combinations


class HypothesisMembers(FitBase):
    def contrast(self, c: Any, value: Any = 0, level: float = 0.95) -> Contrast:
        """Estimate linear combinations of the coefficients, and test each against a value.

        Parameters
        ----------
        c : array_like of shape (k,) or (q, k), or text
            Text is arithmetic on `names`, such as ``"a - b"`` or ``"a = 2 * b, c = 1"``.
        value : float or array_like of shape (q,)
        level : float

        Returns
        -------
        record
            ``estimate``, ``se``, ``t``, ``p``, ``lower``, ``upper`` and ``estimable``, of shape ``S`` for one
            combination and else ``S + (q,)``. NaN where not estimable.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols("y ~ 0 + g", {"g": list("aabb"), "y": [1, 3, 4, 6]})
        >>> float(fit.contrast("g[b] - g[a]").estimate.round(6))
        3.0
        """
        given = read_combinations(c, value, self.names, "c")
        return contrast(self._selection, self._solution, self._errors, given, check_probability("level", level))

    def f_test(self, K: Any, value: Any = 0) -> FTest:
        """Test ``K @ coef = value`` jointly.

        Parameters
        ----------
        K, value
            As in `contrast`. Redundant rows are allowed; contradictory ones are an error.

        Returns
        -------
        record
            ``f``, ``df_num`` (the rank of ``K``), ``df_den`` and ``p``, of shape ``S``. NaN where not estimable.

        Examples
        --------
        >>> import manyfit as mf
        >>> float(mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).f_test("Intercept = 0, x0 = 1").f.round(3))
        3.733
        """
        return f_test(self._selection, self._solution, self._errors, read_combinations(K, value, self.names, "K"))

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
        solution, errors = constrain(self._solution, read_combinations(K, value, self.names, "K").restrictions), None
        if (given := self._given_errors) is not None:
            kind = given.kind if given.kind.sigma is None else given.kind._replace(sigma=given.scale)
            solution, errors = estimate_errors(self._selection, solution, kind)
        return type(self)(self._selection, solution, errors)

    def anova(self, type: int = 1) -> Anova:
        """Analysis of variance or covariance, by term of the formula, or by column for arrays.

        Parameters
        ----------
        type : {1, 2, 3}
            Each term after those before it; after all that do not contain it; or after all others. Type 3 warns
            if an interaction has a factor whose contrasts do not sum to zero.

        Returns
        -------
        record
            ``terms``, and ``df``, ``ss``, ``f`` and ``p`` of shape ``S + (terms,)``. An aliased term has ``df`` 0.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols("y ~ g", {"g": list("aabbcc"), "y": [1, 3, 4, 6, 9, 11]}).anova().df.tolist()
        [2]
        """
        if check_integer("type", type) not in (1, 2, 3):
            raise ValueError(f"type must be 1, 2 or 3; got {type}")
        return anova(self._selection, self._solution, self._errors, type)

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
        return confidence_region(
            self._selection, self._solution, self._errors, which, check_probability("level", level)
        )

    def sigma_conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper confidence limits of `sigma` for normal errors, ``S + (2,)``.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.sigma_conf_int().round(2).tolist()
        [0.68, 4.46]
        """
        return sigma_limits(self._solution, check_probability("level", level))
