"""`Fit`, a thin face: its members are gathered by topic, and the work is done elsewhere."""

from manyfit._output.report import counted, number, p_value
from manyfit._output.summary import Table, degrees, inference_cells, test_headings
from manyfit._results.fields import TERM
from manyfit._results.fit.diagnostics import DiagnosticMembers
from manyfit._results.fit.goodness import GoodnessMembers
from manyfit._results.fit.restrictions import RestrictionMembers

_COUNTS = ("nobs", "rank", "df_resid", "status")


class Fit(GoodnessMembers, RestrictionMembers, DiagnosticMembers):
    """One least-squares fit or a batch of them, as `ols` returns it.

    ``S`` below is the batch shape, `shape`, and ``k`` the number of coefficients. Batch axes come first. A number
    per fit is a NumPy scalar for a single fit. Arrays are read-only, and what is costly is computed on first use.
    ``fit[index]`` selects fits as NumPy would from an array of shape ``S``.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ols([1, 2, 3, 4, 1, 2, 3], [2, 4, 5, 9, 3, 2, 2], by=list("aaaabbb"))
    >>> fit.coef.round(2).tolist()
    [[-0.5, 2.2], [3.33, -0.5]]
    >>> int(fit[1].nobs)
    3
    """

    __module__ = "manyfit"

    _TIDY = (TERM, "coef", "se", "t", "p", "log10p", "estimable")
    _GLANCE = (*_COUNTS, "rss", "tss", "sigma", "r2", "adj_r2", "f", "f_p", "loglik", "aic", "bic", "fpe", "cond")
    _title = "Least squares"

    def _table(self, names: tuple[str, ...]) -> Table:
        rows = []
        for j, name in enumerate(names):
            *numbers, stars = inference_cells(self, j)
            remark = "aliased" if self.aliased[j] else "not estimable" if self.rank and not self.estimable[j] else stars
            rows.append([name, *numbers, remark])
        sigma_df, test_df = self._errors.working.error_df(), self._errors.overall_df()
        notes = [
            f"Residual standard error: {number(self.sigma)} on {degrees(sigma_df)} degrees of freedom "
            f"({counted(self.nobs, 'row')})",
            f"R-squared: {number(self.r2)}, adjusted: {number(self.adj_r2)}",
        ]
        if (overall_df := self._estimate.overall_df) > 0:
            notes.append(
                f"F statistic: {number(self.f)} on {degrees(overall_df)} and {degrees(test_df)} degrees of freedom, "
                f"p-value: {p_value(self.f_p)}"
            )
        return ["", "Estimate", "Std. Error", *test_headings(test_df), ""], rows, notes
