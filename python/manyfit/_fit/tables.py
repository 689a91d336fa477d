"""Members that show a fit."""

from typing import Any

from manyfit._fit.goodness import GoodnessMembers
from manyfit._presentation.report import Report, as_html, as_text
from manyfit._presentation.summary import summarise
from manyfit._presentation.tables import fit_table

_PER_COEFFICIENT = ("coef", "se", "t", "p", "log10p", "estimable")
_COUNTS = ("nobs", "rank", "df_resid", "status")
_PER_FIT = (*_COUNTS, "rss", "tss", "sigma", "r2", "adj_r2", "f", "f_p", "loglik", "aic", "bic", "fpe", "cond")
_TERMS_SHOWN = 40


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
        """A frame with a row per fit: what identifies it, as in `tidy`, then the members from `nobs` to `cond`."""
        return fit_table(self._selection, {name: getattr(self, name) for name in _PER_FIT}, backend)

    def summary(self) -> str:
        """A table like R's for one fit, and a short digest for a batch."""
        return as_text(self._report(None))

    def __repr__(self) -> str:
        return str(as_text(self._report(_TERMS_SHOWN)))

    def _repr_html_(self) -> str:
        return as_html(self._report(_TERMS_SHOWN))

    def _report(self, most_terms: int | None) -> Report:
        errors = "classical" if self._given_errors is None else self._given_errors.kind.name
        return summarise(self, self._selection, errors, most_terms)
