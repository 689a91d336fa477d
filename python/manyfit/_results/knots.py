"""What `lars` returns."""

import numpy as np

from manyfit._output.report import Report, counted, number
from manyfit._output.summary import summarise, term_list
from manyfit._output.tables import Column
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, TERM, stored
from manyfit._results.record import more_rows
from manyfit._results.result import Unsplit

_KNOT = "knot"


class Knots(Unsplit):
    """The lasso path of one fit. Its long table has a row per knot and coefficient."""

    _index: FitIndex

    alphas = stored(FIT, _KNOT, doc="``(a,)``: the penalty at each knot, descending to 0 on the scale of `lasso`.")
    coef = stored(FIT, _KNOT, TERM, doc="``(a, k)``: the coefficients there.")
    status = stored(FIT, dtype=np.int64, doc="`Status` flags, as an integer.")

    _TIDY = (TERM, "coef")
    _GLANCE = ("status",)
    _KIND = "knots"

    def _tidy_columns(self) -> dict[str, Column]:
        return {"alpha": self._column("alphas")} | super()._tidy_columns()

    def _default_variables(self) -> list[str]:
        return ["alphas", "coef", "status"]

    def _glance_columns(self) -> dict[str, Column]:
        return {"knots": Column(np.asarray(self.alphas.shape[-1]))} | super()._glance_columns()

    def __getitem__(self, where: object) -> "Knots":
        raise TypeError("the knots are of one fit; index their alphas or coef")

    def _report(self, most_terms: int | None) -> Report:
        first, rows = int(self._index.problem.intercept), []
        names, nonzero = self.names[first:], self.coef[:, first:] != 0
        # Between a knot and the next, the slopes in the model are those that are nonzero at either.
        active, before = nonzero | np.concatenate([nonzero[1:], nonzero[-1:]]), np.zeros(len(names), bool)
        for knot, (alpha, after) in enumerate(zip(self.alphas[:most_terms], active, strict=False)):
            changes = [f"{'+' if after[j] else '-'}{names[j]}" for j in np.flatnonzero(after != before)]
            rows.append([str(knot), number(alpha), str(np.count_nonzero(nonzero[knot])), term_list(changes)])
            before = after
        table = ["knot", "alpha", "slopes", "then"], rows, more_rows(len(self.alphas) - len(rows))
        title = f"Lasso path of {counted(len(self.alphas), 'knot')}"
        return summarise(title, self._index.problem.description, self, self._index, table)
