"""`Accumulator`."""

import threading
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from manyfit._base.options import check_choice, check_flag, check_min_obs, check_rtol, check_threads, describe
from manyfit._base.plain_data import Maybe, State, checked, conform, require
from manyfit._base.status import Status, flag_where, warn_about
from manyfit._estimators.least_squares import make_fit
from manyfit._inference.errors.choices import read_covariance
from manyfit._inference.errors.classical import Classical
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.labels.labels import LabelType
from manyfit._problem.labels.lookalikes import Lookalikes
from manyfit._problem.problem import named_labels
from manyfit._problem.reader import Reader
from manyfit._results.fit import Fit
from manyfit._solve.rows import UNTRANSFORMED
from manyfit._solve.solution import METHODS, Solution, model_for
from manyfit._solve.totals import Chunk, Totals, read_chunk
from manyfit._solve.triangles import Triangles

_LAYOUT = {
    "intercept": bool,
    "totals": Maybe({"problem": dict, "tables": [np.ndarray], "declared": [Maybe(np.ndarray)]}),
}


class Accumulator:
    """Exact least squares over chunks of rows, in memory that does not grow with the rows.

    It keeps one triangle per fit. Groups may arrive in any order. A call that fails or is interrupted leaves it as it
    was, and calls from several threads take turns.

    Parameters
    ----------
    intercept : bool
        With a formula, the formula decides.
    threads : int, optional
        As in `ols`.

    Examples
    --------
    >>> import manyfit as mf
    >>> total = mf.Accumulator().add([1, 2], [2, 3]).add([3, 4, 5], [5, 4, 8])
    >>> total.fit().coef.round(6).tolist()
    [0.5, 1.3]
    """

    __module__ = "manyfit"
    _KIND, _NEWEST_VERSION = "accumulator", 2  # in a file

    def __init__(self, intercept: bool = True, *, threads: int | None = None) -> None:
        self._intercept, self._threads = check_flag("intercept", intercept), check_threads(threads)
        self._state: Totals | None = None
        self._lock = threading.RLock()

    def add(
        self,
        X: Any,
        y: Any = None,
        by: Any = None,
        weights: Any = None,
        *,
        data: Any = None,
        axis: int = 0,
        dim: Hashable | None = None,
        missing: str = "drop",
    ) -> Self:
        """Take in a chunk of rows, given as to `ols`, and return this accumulator.

        Every chunk must have the same columns, keys and responses. A level that the first chunk lacks must be declared,
        by a categorical column or as in ``C(g, levels=[...])``. Code that reads other rows, such as ``lag(x)`` or
        ``x - x.mean()``, is refused. ``center``, ``scale`` and ``poly`` learn from all the chunks; give a spline its
        knots.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.Accumulator().add([1, 2, 3], [2, 3, 5], by=list("aab"))
        Accumulator(3 rows in 2 groups, 2 coefficients)
        """
        return self._combine(self._read(X, y, data, by, weights, axis, missing, dim), remove=False)

    def remove(
        self,
        X: Any,
        y: Any = None,
        by: Any = None,
        weights: Any = None,
        *,
        data: Any = None,
        axis: int = 0,
        dim: Hashable | None = None,
        missing: str = "drop",
    ) -> Self:
        """Take out rows that were added, and return this accumulator.

        A fit in which that cancels over half the digits is ``ILL_CONDITIONED`` from then on.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.Accumulator().add([1, 2, 3, 4, 5], [2, 3, 5, 4, 8]).remove([5], [8])
        Accumulator(4 rows, 2 coefficients)
        """
        if self._state is None:
            raise ValueError("remove was given more rows than were added; nothing has been")
        return self._combine(self._read(X, y, data, by, weights, axis, missing, dim), remove=True)

    def merge(self, other: "Accumulator") -> Self:
        """Take in the rows of another accumulator, which is left as it is, and return this one.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.Accumulator().add([1, 2], [2, 3]).merge(mf.Accumulator().add([3], [5]))
        Accumulator(3 rows, 2 coefficients)
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other must be an Accumulator; got {describe(other)}")
        chunk = other._snapshot(in_order=False)
        if chunk is not None and chunk.problem.design is None and chunk.problem.intercept != self._intercept:
            raise ValueError(f"other must have intercept={self._intercept}, as this accumulator has")
        if chunk is None or (self._state is not None and self._state.gains_nothing_from(chunk)):
            return self
        return self._combine(chunk, remove=False)

    def fit(
        self, *, cov: Any = "classical", method: str = "qr", rtol: float | None = None, min_obs: int | None = None
    ) -> Fit:
        """The fit of the rows so far, which later calls do not change.

        It is never refined, and has no results by row.

        Parameters
        ----------
        cov : "classical" or KnownSigma
        method : {"qr", "svd"}
        rtol : float, optional
        min_obs : int, optional
            As in `ols`.

        Examples
        --------
        >>> import manyfit as mf
        >>> mf.Accumulator().add([0, 1], [1, 3]).add([2], [5]).fit().coef.round(6).tolist()
        [1.0, 2.0]
        """
        covariance, solver = read_covariance(cov), METHODS[check_choice("method", method, ("qr", "svd"))]
        if covariance.sandwich is not None:
            raise ValueError(f"cov={describe(cov)} needs the rows, which an accumulator does not keep")
        chunk = self._snapshot()
        if chunk is None:
            raise ValueError("there is nothing to fit yet; call add first")
        chunk = chunk.settled()
        Lookalikes().check(named_labels(chunk.problem.keys, chunk.problem.design), self._threads)
        problem, at = chunk.problem, ... if chunk.problem.keys else (0, ...)
        model = model_for(problem, solver, check_rtol(rtol), check_min_obs(min_obs))
        triangles = Triangles(*(table[at] for table in chunk.tables[:3]))
        solution = Solution.of_triangles(triangles, model, self._threads)
        solution.status |= flag_where(Status.ILL_CONDITIONED, chunk.lost_digits()[at])
        warn_about(solution.status)
        return make_fit(FitIndex(problem), UNTRANSFORMED, Classical(solution), covariance)

    def save(self, path: Any) -> None:
        """Write it to an .npz file for `load`. The file is replaced whole or not at all.

        Examples
        --------
        >>> import tempfile
        >>> import manyfit as mf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mf.Accumulator().add([1, 2], [2, 3]).save(f"{folder}/total.npz")
        ...     loaded = mf.load(f"{folder}/total.npz")
        >>> loaded.add([3], [5])
        Accumulator(3 rows, 2 coefficients)
        """
        from manyfit._output import archive
        from manyfit._problem.stored import describe_problem

        chunk = self._snapshot()
        state = chunk and {
            "problem": describe_problem(chunk.problem),
            "tables": chunk.tables,
            "declared": [labels.type.categories for labels in chunk.problem.keys.values()],
        }
        version = 1 if chunk is None else chunk.problem.oldest_version
        archive.write(path, self._KIND, version, {"intercept": self._intercept, "totals": state})

    def __repr__(self) -> str:
        if (state := self._state) is None:
            return "Accumulator(empty)"
        groups = f" in {state.slots.size:,} groups" if state.problem.keys else ""
        rows = state.tables[2].sum(axis=0).max(initial=0)
        return f"Accumulator({rows:,} rows{groups}, {len(state.problem.names)} coefficients)"

    def __reduce__(self) -> tuple[Any, ...]:
        return Accumulator._holding, (self._snapshot(), self._intercept, self._threads or None)

    @classmethod
    def _holding(cls, chunk: Chunk | None, intercept: bool, threads: int | None) -> "Accumulator":
        """It uses up the chunk, whose triangles it keeps to the bit."""
        accumulator = cls(intercept, threads=threads)
        if chunk is not None:
            state = Totals.like(chunk)
            slots, places = state.slots.place(list(chunk.problem.keys.values()), 1)
            if slots.size != len(places):
                raise ValueError("the keys are not distinct")
            order = np.argsort(places)
            accumulator._state = Totals(
                replace(state.problem, design=chunk.problem.design),
                tuple(table[order] for table in chunk.tables),
                slots,
            )
        return accumulator

    @classmethod
    def _from_state(cls, state: State, trust: bool) -> "Accumulator":
        from manyfit._problem.stored import rebuild_problem

        conform(state, _LAYOUT, "content")
        chunk, totals = None, state["totals"]
        if totals is not None:
            problem = rebuild_problem(totals["problem"], trust)
            shape, p = problem.rows.shape if problem.keys else (1, *problem.rows.batch), problem.predictors
            design, response, nobs, *drift = totals["tables"]
            triangles = Triangles.from_state({"design": design, "response": response, "nobs": nobs}, shape, p)
            tables = [triangles.design, triangles.response, triangles.nobs]
            tables += [checked(table, (*shape, p + 2), float) for table in drift[:1]]
            declared = totals["declared"]
            require(len(declared) == len(problem.keys), "the declared orders do not match the keys")
            for labels, order in zip(problem.keys.values(), declared, strict=True):
                labels.type = LabelType.from_state(labels.type.state() | {"categories": order})
            chunk = Chunk(problem, tuple(tables))
        return cls._holding(chunk, state["intercept"], None)

    def _snapshot(self, *, in_order: bool = True) -> Chunk | None:
        with self._lock:
            return self._state and self._state.copied(in_order=in_order)

    def _read(
        self,
        X: Any,
        y: Any,
        data: Any,
        by: Any,
        weights: Any,
        axis: int,
        missing: str,
        dim: Hashable | None = None,
        **formula_options: Any,
    ) -> Chunk:
        design = self._state and self._state.problem.design
        if design is not None and isinstance(X, str) and design.formula == X and not design.has_seen_no_row:
            formula_options = {"design": design}
        reader = Reader()
        reader.lookalikes.is_done = True  # `fit` looks at the labels of all the chunks
        problem = read_problem(
            X,
            y,
            data=data,
            by=by,
            weights=weights,
            intercept=self._intercept,
            axis=axis,
            dim=dim,
            missing=missing,
            threads=self._threads,
            reader=reader,
            formula_options=formula_options | {"is_chunk": True},
        )
        return read_chunk(problem, self._threads)

    def _combine(self, chunk: Chunk, *, remove: bool) -> Self:
        with self._lock:
            state, places, rows = (self._state or Totals.like(chunk)).combine(chunk, self._threads, remove=remove)
            core.commit(tables=state.tables, slots=places, parts=rows, owner=self, state=state)
        return self
