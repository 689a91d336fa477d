"""Members that show a fit."""

from functools import partial
from typing import Any

from manyfit._output.frames import fit_table
from manyfit._output.report import Report
from manyfit._output.summary import least_squares_table, summarise
from manyfit._results.fit.goodness import GoodnessMembers

_PER_COEFFICIENT = ("coef", "se", "t", "p", "log10p", "estimable")
_COUNTS = ("nobs", "rank", "df_resid", "status")
_PER_FIT = (*_COUNTS, "rss", "tss", "sigma", "r2", "adj_r2", "f", "f_p", "loglik", "aic", "bic", "fpe", "cond")


class TableMembers(GoodnessMembers):
    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per coefficient of each fit.

        The columns are those that identify the fit (its keys, ``response``, or a stack's ``fit0``, ``fit1``, ...),
        then ``term``, ``coef``, ``se``, ``t``, ``p``, ``log10p`` and ``estimable``.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default the library of the input, and pandas for arrays.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.ols([1, 2, 3], [1, 3, 4]).tidy()["term"].tolist()
        ['Intercept', 'x0']
        """
        columns = {name: getattr(self, name) for name in _PER_COEFFICIENT}
        return fit_table(self._selection, columns, backend, ("term", self.names))

    def glance(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit: what identifies it, as in `tidy`, then the members from `nobs` to `cond`.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.glance()["r2"].round(3).tolist()
        [0.797]
        """
        return fit_table(self._selection, {name: getattr(self, name) for name in _PER_FIT}, backend)

    def _report(self, most_terms: int | None) -> Report:
        report = summarise("Least squares", self, self._selection, partial(least_squares_table, self), most_terms)
        if self._given_errors is not None and self._given_errors.kind.name != "classical":
            report.notes.append(f"Standard errors: {self._given_errors.kind.name}")
        return report
