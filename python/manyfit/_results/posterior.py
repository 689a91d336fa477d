"""What `bayes` returns."""

from typing import Any

from manyfit._base.plain_data import State
from manyfit._inference.errors.given import Normal
from manyfit._output.report import counted, number
from manyfit._output.summary import Table
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import TERM
from manyfit._results.regression import WithErrors
from manyfit._solve.given import GivenEstimate


class Posterior(WithErrors):
    """One fit or a batch from `bayes`: ``coef`` and ``se`` are the posterior's mean and standard deviation."""

    _TIDY = (TERM, "coef", "se")
    _GLANCE = ("nobs", "status")
    _KIND = "posterior"
    _title = "Normal posterior"

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        estimate = GivenEstimate.from_state(state["estimate"], index.problem, index.shape)
        return {"_estimate": estimate, "_errors": Normal.from_state(state["errors"], estimate)}

    def _table(self, names: tuple[str, ...]) -> Table:
        limits = self.conf_int()
        rows = [[name, *map(number, (self.coef[j], self.se[j], *limits[j])), ""] for j, name in enumerate(names)]
        note = f"Sigma: {self._errors.sigma:g} ({counted(self.nobs, 'row')})"
        return ["", "Mean", "Std. Dev.", "2.5%", "97.5%", ""], rows, [note]
