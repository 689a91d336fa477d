"""Members that test or bound combinations of the coefficients. They ask only an estimate and its error model."""

from typing import Any

from manyfit._base.options import check_choice, check_integer, check_probability
from manyfit._base.types import Floats
from manyfit._inference import linear_tests
from manyfit._inference.anova import anova
from manyfit._inference.combinations import Combinations, read_combinations
from manyfit._inference.prediction import Pairing, band
from manyfit._problem.columns import Response
from manyfit._results.band import Band
from manyfit._results.hypothesis_records import Anova, Contrast, FTest
from manyfit._results.regression import WithTests
from manyfit._solve.estimate import EstimateByColumn


class WithHypotheses(WithTests):
    _estimate: EstimateByColumn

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
            ``estimate``, ``se``, ``t``, ``p``, ``log10p``, ``lower``, ``upper`` and ``estimable``, of shape ``S`` for
            one combination and else ``S + (q,)``. NaN where not estimable.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols("y ~ 0 + g", {"g": list("aabb"), "y": [1, 3, 4, 6]})
        >>> float(fit.contrast("g[b] - g[a]").estimate.round(6))
        3.0
        """
        given, level = (
            read_combinations(self._index.problem.in_order(c, "c"), value, self.names, "c"),
            check_probability("level", level),
        )
        values, tests = linear_tests.combination_tests(self._estimate, self._errors, given.restrictions)
        return Contrast._of(self._index, given, values, tests, level, self._threads, self._shared_notes())

    def f_test(self, K: Any, value: Any = 0) -> FTest:
        """Test ``K @ coef = value`` jointly.

        Parameters
        ----------
        K, value
            As in `contrast`. In text, the name of a formula's term stands for each of its coefficients, as in
            ``"C(g)"``. Redundant rows are allowed; contradictory ones are an error.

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
        given = self._read_restrictions(K, value)
        tests = linear_tests.f_test(self._estimate, self._errors, given.restrictions)
        return FTest._of(self._index, given, tests, self._shared_notes())

    def _read_restrictions(self, K: Any, value: Any) -> Combinations:
        return read_combinations(self._index.problem.in_order(K, "K"), value, self.names, "K", self._index.wider_terms)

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
            ``terms``, and ``df``, ``df_den``, ``ss``, ``f`` and ``p`` of shape ``S + (terms,)``. An aliased term has
            ``df`` 0. A mixed model's ``ss`` is ``f * df * sigma**2``, and that of estimating equations is NaN.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols("y ~ g", {"g": list("aabbcc"), "y": [1, 3, 4, 6, 9, 11]}).anova().df.tolist()
        [2]
        """
        if check_integer("type", type) not in (1, 2, 3):
            raise ValueError(f"type must be 1, 2 or 3; got {type}")
        terms = self._index.problem.terms
        return self._anova_record(type, *anova(self._estimate, self._errors, terms, type))

    def _anova_record(self, kind: int, ss: Floats, tests: linear_tests.FTests) -> Anova:
        notes = [f"{note}; F is Wald's statistic over Df" for note in self._shared_notes()]
        return Anova._of(self._index, kind, self._index.problem.terms, ss, tests, self._estimate, notes)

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
        pairing, reader = self._pair(new, by, {"weights": weights})
        return self._band(pairing, kind, level, reader.side_numbers(weights, "weights"))

    def _band(
        self, pairing: Pairing, kind: str, level: float, weights: Response, effects_sd: "Floats | None" = None
    ) -> Band:
        check_choice("kind", kind, ("confidence", "prediction", "simultaneous"))
        level = check_probability("level", level)
        fields = band(pairing, self._estimate, self._errors, kind, level, weights, effects_sd)
        return Band(self._index, **fields, _pairing=pairing, _title=f"Predictions, with {100 * level:g}% {kind} limits")
