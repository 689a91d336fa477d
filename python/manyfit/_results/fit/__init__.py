"""`Fit`, a thin face: its members are gathered by topic, and the work is done elsewhere."""

from manyfit._results.fit.diagnostics import DiagnosticMembers
from manyfit._results.fit.hypotheses import HypothesisMembers
from manyfit._results.fit.rows import RowMembers
from manyfit._results.fit.tables import TableMembers


class Fit(TableMembers, RowMembers, HypothesisMembers, DiagnosticMembers):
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
