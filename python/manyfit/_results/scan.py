"""What `scan` returns."""

import math
from typing import Any

import numpy as np

from manyfit._base.plain_data import State
from manyfit._base.status import count_flags
from manyfit._base.types import Array, Floats, Integers
from manyfit._inference.adjustment import adjusted
from manyfit._inference.linear_tests import TTests
from manyfit._output.report import Report, Style, counted, table_report
from manyfit._output.tables import Column, Flat, by_fit, take_rows
from manyfit._problem.index import Index
from manyfit._problem.scan_index import HitIndex, ScanIndex
from manyfit._problem.term_names import find_places
from manyfit._results.fields import FIT, common, derived, stored
from manyfit._results.record import ROWS_SHOWN
from manyfit._results.result import Unsplit
from manyfit._results.t_tests import WithLimits, WithTTests

_STYLES = {
    "coef": Style("Estimate", 6),
    "se": Style("Std. Error"),
    "df_resid": Style("df"),
    "t": Style("t value"),
    "p": Style("Pr(>|t|)", is_p=True, logs="log10p"),
}


class Scan(WithTTests, WithLimits, Unsplit):
    """A fit for each pair of a candidate and a response: ``S`` is ``(m,)`` or ``(m, q)``.

    Its tables have a row per pair, after its ``candidate``, and its ``response`` if there are several. In them
    ``terms`` keeps candidates, and ``adjust`` is across all the tests.
    """

    _index: ScanIndex

    coef = stored(FIT, doc="``S``: the candidate's coefficient.")
    se = stored(FIT, doc="``S``: its standard error.")
    nobs = stored(FIT, dtype=np.int64, doc="``S``: the rows used.")
    df_resid = stored(FIT, dtype=np.int64, doc="``S``: the residual degrees of freedom.")
    status = stored(FIT, dtype=np.int64, doc="``S``: `Status` flags, as integers.")
    n_tests = common(int, doc="The pairs of the whole scan that have a p-value, whether they are here or not.")

    _TIDY = ("coef", "se", "t", "p", "log10p", "nobs", "df_resid", "status")
    _GLANCE = ("nobs", "df_resid", "status")
    _KIND = "scan"

    @property
    def _term_axis(self) -> None:
        return None

    @property
    def _tests(self) -> TTests:
        return TTests(self.coef, self.se, self.df_resid)

    @property
    def _sampling(self) -> tuple[Floats, Floats, Floats]:
        return self.coef, self.se, self.df_resid

    def _flatten(self, columns: dict[str, Column], terms: Any) -> Flat:
        return self._of_candidates(by_fit(self._index, columns, threads=self._threads), terms)

    def _wide(self, fields: list[str], terms: Any) -> Flat:
        return self._of_candidates(super()._wide(fields, None), terms)

    def _of_candidates(self, flat: Flat, terms: Any) -> Flat:
        if terms is None:
            return flat
        index, unwanted = self._index, len(self._index.candidates)
        kept = index.candidates[find_places(terms, self.names, {})]
        turn = np.full(index.whole_shape[0], unwanted)
        turn[kept] = np.arange(len(kept))
        turn_of_row = turn[index.pairs(index.fits.ravel())[0]]
        rows = np.flatnonzero(turn_of_row < unwanted)
        return take_rows(flat, rows[np.argsort(turn_of_row[rows], kind="stable")])

    @classmethod
    def _index_from(cls, state: State, trust: bool) -> Index:
        return ScanIndex.from_state(state, trust)

    @classmethod
    def _known_sizes(cls, index: Any) -> dict[str, int]:
        return {}

    def _report(self, most_terms: int | None) -> Report:
        count, notes = math.prod(self.shape), []
        shown = np.arange(min(count, ROWS_SHOWN))
        if count > ROWS_SHOWN:
            with np.errstate(all="ignore"):
                smallness = -np.abs(self.coef / self.se).ravel()
            shown = np.sort(np.argpartition(smallness, ROWS_SHOWN)[:ROWS_SHOWN])
            shown = shown[np.argsort(smallness[shown], kind="stable")]
            notes.append(f"The {ROWS_SHOWN} largest |t| of {count:,}; see tidy()")
        if flags := count_flags(np.asarray(self.status)):
            notes.append(f"Flagged: {flags}")
        head = self._at(shown)
        flat = by_fit(head._index, {name: head._column(name) for name in (*_STYLES, "log10p")})
        return table_report(self._title, flat, _STYLES, notes)

    @property
    def _title(self) -> str:
        return f"Scan: {counted(math.prod(self.shape), 'fit')}, shape {self.shape}"


class Hits(Scan):
    """The pairs of a scan that fell under ``p_below``: ``S`` is ``(hits,)``, and they are selected by position.

    ``adjust`` counts all `n_tests` tests.
    """

    _KIND = "hits"

    @derived(FIT)
    def candidate(self) -> Integers:
        """``S``: the position of each hit's candidate in `names`."""
        return self._index.pairs(self._index.fits)[0]

    @derived(FIT)
    def response(self) -> Integers:  # type: ignore[override]
        """``S``: the position of each hit's response; 0 if there is one."""
        return self._index.pairs(self._index.fits)[1]

    @classmethod
    def _index_from(cls, state: State, trust: bool) -> Index:
        return HitIndex.from_state(state, trust)

    def _adjusted(self, p: Array, method: str) -> Floats:
        return adjusted(np.reshape(p, (1, -1)), method, max(self.n_tests, np.size(p))).reshape(np.shape(p))

    @property
    def _title(self) -> str:
        return f"Scan: {counted(math.prod(self.shape), 'hit')} of {counted(self.n_tests, 'test')}"
