"""What `select` returns."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from manyfit._base.plain_data import State, require
from manyfit._base.types import Array, Integers
from manyfit._inference.errors.classical import Classical
from manyfit._output.report import Report, counted, number
from manyfit._output.summary import Table, summarise, term_list
from manyfit._output.tables import Column
from manyfit._problem.fingerprint import Fingerprint
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fields import FIT, TERM, common, stored
from manyfit._results.fit import Fit
from manyfit._results.record import more_rows
from manyfit._results.result import Unsplit
from manyfit._solve.solution import Solution
from manyfit._solve.subset import solve_chosen

_SIZE = "size"
_MOST_COLUMNS_FITTED_TO_SAVE = 2_000  # the triangle of more would take over 16 MB for each fit, and seconds to solve


class Subsets(Unsplit):
    """One search or a batch from `select`.

    Its long table has a row per fit, size and coefficient: ``included``, and the size's ``rss`` and ``score``.
    `glance` has the ``size``, ``rss`` and ``score`` of each chosen subset.
    """

    _index: FitIndex

    chosen = stored(FIT, TERM, dtype=bool, doc="``S + (k,)``: the subset with the best score.")
    rss = stored(FIT, _SIZE, doc="``S + (sizes,)``: by number of predictors from 0; NaN for a size not reached.")
    score = stored(FIT, _SIZE, doc="``S + (sizes,)``: the criterion, likewise.")
    subsets = stored(FIT, _SIZE, TERM, dtype=bool, doc="``S + (sizes, k)``: the subset of each size.")
    nobs = stored(FIT, dtype=np.int64, doc="``S``: the rows used.")
    status = stored(FIT, dtype=np.int64, doc="``S``: `Status` flags of the search, as integers.")
    criterion = common(str, doc="The name of the criterion.")
    # The chosen fits hold a triangle of all the columns, so a wide problem has instead what it takes to make them.
    _solution: Solution | None = None
    _fingerprint: Fingerprint | None = None

    _GLANCE = ("nobs", "status")
    _KIND = "subsets"

    @cached_property
    def fit(self) -> Fit:
        """The least-squares fit of each chosen subset, with 0 for the other coefficients."""
        solution = self._solution or self._solve_now()
        return Fit(self._index, _estimate=solution, _errors=Classical(solution))

    def _solve_now(self) -> Solution:
        index, what = self._index, "the fit of a wide selection"
        if self._fingerprint is None:
            raise ValueError(f"{what} needs the rows; read .fit before you save or pickle it")
        self._fingerprint.require_unchanged(what)
        rows = index.rows()
        solution = solve_chosen(index.problem, rows, self.chosen.reshape(*rows.shape, len(self.names)), self._threads)
        return solution if rows.shape == index.shape else solution.take(index.positions)

    @property
    def _solved(self) -> Solution | None:
        return self.fit._estimate if "fit" in vars(self) else self._solution

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        return {"_solution": self._solved and self._solved.take(positions)}

    def _to_pickle(self) -> dict[str, Any]:
        return self._held | {"_solution": self._solved}

    def _parts_state(self) -> State:
        solution = self._solved
        if solution is None and self._fingerprint and self._index.problem.predictors <= _MOST_COLUMNS_FITTED_TO_SAVE:
            with suppress(MemoryError):
                solution = self.fit._estimate
        return {"solution": solution and solution.state()}

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        from manyfit._solve.stored import rebuild_solution

        sizes = np.count_nonzero(state["fields"]["chosen"][..., int(index.problem.intercept) :], axis=-1)
        require(np.all(sizes < state["fields"]["rss"].shape[-1]), "a chosen subset is larger than any searched")
        saved = state["solution"]
        return {"_solution": None if saved is None else rebuild_solution(saved, index.problem, index.shape)}

    def _tidy_columns(self) -> dict[str, Column]:
        sizes = Column(np.arange(self.rss.shape[-1]), (_SIZE,))
        by_size = {"included": self._column("subsets"), "rss": self._column("rss"), "score": self._column("score")}
        return self._term_column() | {"size": sizes} | by_size

    def _default_variables(self) -> list[str]:
        return ["chosen", "rss", "score", "nobs", "status"]

    def _dimension_labels(self, dim: str) -> "Array | None":
        return np.arange(self.rss.shape[-1]) if dim == _SIZE else super()._dimension_labels(dim)

    @property
    def _chosen_size(self) -> Integers:
        return np.asarray(np.count_nonzero(self.chosen[..., int(self._index.problem.intercept) :], axis=-1))

    def _glance_columns(self) -> dict[str, Column]:
        size = self._chosen_size
        of_chosen = {
            name: Column(np.take_along_axis(getattr(self, name), size[..., None], axis=-1)[..., 0])
            for name in ("rss", "score")
        }
        return {"size": Column(size)} | of_chosen | super()._glance_columns()

    def _report(self, most_terms: int | None) -> Report:
        table = self._shares(most_terms) if self.shape else self._sizes(most_terms)
        return summarise(f"Subsets by {self.criterion}", self._index.problem.description, self, self._index, table)

    def _sizes(self, most: int | None) -> Table:
        first, reached = int(self._index.problem.intercept), np.flatnonzero(~np.isnan(self.rss))
        names, rows = np.array(self.names[first:], object), []
        for size in reached[:most]:
            label = f"{size} *" if size == self._chosen_size else str(size)
            members = term_list(names[self.subsets[size, first:]].tolist())
            rows.append([label, number(self.rss[size], 6), number(self.score[size], 6), members])
        chosen = term_list(names[self.chosen[first:]].tolist()) or ("no predictor" if len(reached) else "none")
        notes = [*more_rows(len(reached) - len(rows)), f"* Chosen: {chosen} ({counted(self.nobs, 'row')})"]
        return ["size", "RSS", self.criterion, ""], rows, notes

    def _shares(self, most: int | None) -> Table:
        count = math.prod(self.shape)
        shares = self.chosen.reshape(count, len(self.names)).sum(axis=0) / max(count, 1)
        rows = [[name, f"{100 * share:.3g}%", ""] for name, share in zip(self.names[:most], shares, strict=False)]
        return ["", "Chosen in", ""], rows, more_rows(len(self.names) - len(rows))
