"""Results with coefficients, by what else they have: rows, errors, tests, a likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.types import Array, Booleans, Floats, Integers, PerFit
from manyfit._inference.errors.model import ErrorModel
from manyfit._inference.linear_tests import TTests, coefficient_tests
from manyfit._inference.prediction import Pairing
from manyfit._output.report import Report
from manyfit._output.summary import Table, quantile_table, summarise
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.new_rows import read_new_rows
from manyfit._problem.reader import Reader
from manyfit._results.fields import FIT, ROW, TERM, derived
from manyfit._results.result import Result
from manyfit._results.t_tests import WithLimits, WithTTests
from manyfit._solve.estimate import Estimate, Line
from manyfit._solve.rows import UNTRANSFORMED, RowTransform


class Regression(Result):
    _index: FitIndex
    _estimate: Line

    @derived(FIT, TERM)
    def coef(self) -> Floats:
        """``S + (k,)``: the coefficients, in the units of the input; NaN where aliased."""
        return self._estimate.coef

    @derived(FIT)
    def nobs(self) -> PerFit:
        """``S``: the rows used."""
        return self._estimate.nobs

    @derived(FIT)
    def status(self) -> PerFit:
        """``S``: `Status` flags, as integers."""
        return self._flags().astype(np.int64)

    @property
    def _threads(self) -> int:  # type: ignore[override]
        return self._estimate.threads

    def _flags(self) -> Array:
        return self._estimate.status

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
        return self._pair(new, by)[0].mean(self._estimate)

    def _pair(self, new: Any, by: Any, sides: Mapping[str, Any] | None = None) -> tuple[Pairing, Reader]:
        """The reader is for the side arguments, which may name columns of `new`."""
        columns, keys, reader = read_new_rows(self._index, new, by, sides)
        cubes = reader.cubes
        rows = None if cubes is None or cubes.row is None else cubes.axes((cubes.row,))
        return Pairing(self._index, columns, keys, self._estimate.threads, rows), reader

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        return {"_estimate": self._estimate.take(positions)}

    def _parts_state(self) -> State:
        return {"estimate": self._estimate.state()}

    def _report(self, most_terms: int | None) -> Report:
        names = self.names[:most_terms]
        header, rows, notes = quantile_table(names, self.coef) if self.shape else self._table(names)
        if len(names) < len(self.names):
            notes.insert(0, f"... and {len(self.names) - len(names):,} more terms; see summary() or tidy()")
        return summarise(self._title, self._model, self, self._index, (header, rows, notes + self._shared_notes()))

    @property
    def _title(self) -> str:
        raise NotImplementedError

    @property
    def _model(self) -> str:
        return self._index.problem.description

    def _table(self, names: tuple[str, ...]) -> Table:
        """Of one fit, for the first few of its coefficients."""
        raise NotImplementedError

    def _shared_notes(self) -> list[str]:
        """For one fit or for a batch."""
        return []


class WithRows(Regression):
    _rows: RowTransform = UNTRANSFORMED

    @derived(ROW)
    def fitted(self) -> Floats:
        """Shaped like ``y``: fitted values, in input row order; NaN on rows left out as missing.

        This reads the original arrays again, and raises ``ValueError`` if they have changed.
        """
        return self._residuals(fitted=True)

    @derived(ROW)
    def resid(self) -> Floats:
        """Shaped like ``y``: unweighted residuals, ``y - fitted``."""
        return self._residuals(fitted=False)

    def _residuals(self, *, fitted: bool) -> Floats:
        return self._rows.residuals(self._index, self._estimate, fitted=fitted)


class WithErrors(WithLimits, Regression):
    _estimate: Estimate
    _errors: ErrorModel

    @derived(FIT, TERM)
    def se(self) -> Floats:
        """``S + (k,)``: the standard errors."""
        return self._errors.se

    def vcov(self) -> Floats:
        """The covariance matrix of the coefficients, ``S + (k, k)``; NaN where `se` is.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.vcov().round(4).tolist()
        [[1.5767, -0.43], [-0.43, 0.1433]]
        """
        return self._errors.covariance()

    @property
    def _sampling(self) -> tuple[Floats, Floats, Floats]:
        return self.coef, self.se, self._errors.df()

    def _flags(self) -> Array:
        return self._errors.status()

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        parts = super()._take_parts(positions)
        return parts | {"_errors": self._errors.take(positions, parts["_estimate"])}

    def _parts_state(self) -> State:
        return super()._parts_state() | {"errors": self._errors.state()}

    def _shared_notes(self) -> list[str]:
        return [f"Standard errors: {words}"] if (words := self._errors.description()) else []


class WithTests(WithTTests, WithErrors, WithRows):
    @property
    def _tests(self) -> TTests:
        return coefficient_tests(self._estimate, self._errors)

    @derived(FIT, TERM)
    def estimable(self) -> Booleans:
        """``S + (k,)``: coefficients that the rows determine, whatever the coding of the other columns."""
        return self._estimate.estimable(np.eye(self._estimate.k))

    @derived(FIT)
    def rank(self) -> PerFit:
        """``S``: the rank of the design."""
        return self._estimate.rank.astype(np.int64)

    @derived(FIT)
    def sigma(self) -> PerFit:
        """``S``: the residual standard deviation; for least squares, ``sqrt(rss / df_resid)``."""
        return self._errors.working.sigma


class WithLikelihood(Regression):
    def _log_likelihood(self) -> Floats:
        raise NotImplementedError

    def _parameters(self) -> PerFit:
        raise NotImplementedError

    def _likelihood_rows(self) -> PerFit:
        return self.nobs

    @derived(FIT)
    def loglik(self) -> PerFit:
        """``S``: the normal log-likelihood at its maximum; under REML the restricted one, as in lme4 and nlme."""
        return self._log_likelihood()

    @derived(FIT)
    def aic(self) -> PerFit:
        """``S``: Akaike's criterion. As in R, it counts the rank, sigma, and any variances and covariances."""
        return 2 * self._parameters() - 2 * self.loglik

    @derived(FIT)
    def bic(self) -> PerFit:
        """``S``: Schwarz's criterion, with the same count."""
        return np.log(np.maximum(self._likelihood_rows(), 1)) * self._parameters() - 2 * self.loglik
