"""Subset selection."""

import math
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_integer, check_threads, describe
from manyfit._base.progress import with_progress
from manyfit._base.status import Status, warn_about
from manyfit._base.types import Array, Booleans, Floats, PerFit, Shape, frozen
from manyfit._estimators.ols import model_for
from manyfit._estimators.tuning import require_work_space
from manyfit._native import core
from manyfit._output.frames import Coded, fit_table, named
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import Selection
from manyfit._problem.problem import Problem
from manyfit._results.fit import Fit
from manyfit._results.record import Record
from manyfit._solve.solution import METHODS, Estimates, Solution

_CRITERIA = ("fpe", "aic", "bic", "cp", "adj_r2", "press")  # as the core's Criterion
_SEARCHES = ("best", "forward", "backward")
_MOST_CANDIDATES, _MOST_FOR_PRESS = 45, 22


class Subsets(Record):
    """What `select` returns."""

    chosen: Booleans
    rss: Floats
    score: Floats
    subsets: Booleans
    status: PerFit
    criterion: str
    _selection: Selection
    _threads: int

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the ``k`` coefficients."""
        return self._selection.problem.names

    @property
    def shape(self) -> Shape:
        """The batch shape ``S``; ``()`` for one fit."""
        return self._selection.shape

    @property
    def keys(self) -> dict[str, Array]:
        """Each key's name and its value for each group; empty without ``by``."""
        return {name: frozen(labels) for name, labels in self._selection.keys.items()}

    @cached_property
    def fit(self) -> Fit:
        """The least-squares fit of each chosen subset, with 0 for the other coefficients."""
        return Fit(self._selection, _solve_chosen(self._selection.problem, self.chosen, self._threads))

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit, size and coefficient: ``included``, and the size's ``rss`` and ``score``."""
        *shape, sizes, k = self.subsets.shape
        size, term = np.indices((sizes, k)).reshape(2, -1)
        columns = {
            "size": size,
            "included": self.subsets.reshape(*shape, sizes * k),
            "rss": self.rss[..., size],
            "score": self.score[..., size],
        }
        terms: Coded = named(self.names, term)
        return fit_table(self._selection, columns, backend, ("term", terms))


def select(
    X: Any,
    y: Any,
    *,
    criterion: str = "fpe",
    search: str = "best",
    max_size: int | None = None,
    keep: Any = (),
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> Subsets:
    """Choose the predictors of each fit. The p-values of a chosen model are optimistic: they ignore the search.

    Parameters
    ----------
    X, y, by, weights, intercept, axis, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows. The columns of a formula's term enter
        and leave together.
    criterion : {"fpe", "aic", "bic", "cp", "adj_r2", "press"}
        As the members of `Fit`; ``cp`` is Mallows', ``rss / sigma_full**2 - nobs + 2 * rank``.
    search : {"best", "forward", "backward"}
        ``"best"`` is exact, and takes at most 45 terms to choose from, or 22 under ``"press"``.
    max_size : int, optional
        The most predictors, counted in columns and with those kept. By default all, or as many as there are rows.
    keep : name, index or a sequence of them
        Terms or columns that must stay. An index counts the columns of ``X``, from 0.

    Returns
    -------
    record
        ``chosen``, ``S + (k,)``, and their ``fit``; by number of predictors from 0, ``rss`` and ``score``,
        ``S + (sizes,)``, and ``subsets``, ``S + (sizes, k)``. A size that the search does not reach has NaN and no
        members.

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"x": [1, 2, 3, 4, 5, 6], "z": [1, 0, 0, 1, 1, 0], "y": [2, 4, 7, 8, 10, 11]}
    >>> best = mf.select("y ~ x + z", data)
    >>> best.chosen.tolist(), best.fit.coef.round(2).tolist()
    ([True, True, False], [0.6, 1.83, 0.0])
    """
    rule = _CRITERIA.index(check_choice("criterion", criterion, _CRITERIA))
    way = _SEARCHES.index(check_choice("search", search, _SEARCHES))
    workers = check_threads(threads)
    problem = read_problem(
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    p, n = len(problem.tolerance), problem.rows.n
    kept, candidates = _split_terms(problem, keep)
    most = _MOST_FOR_PRESS if criterion == "press" else _MOST_CANDIDATES
    if search == "best" and len(candidates) > most:
        raise ValueError(
            f"search='best' takes at most {most} candidates under criterion={criterion!r}; got {len(candidates)}. "
            "Use search='forward', or name some in keep"
        )
    sizes = min(p, max(n, len(kept)) if max_size is None else check_integer("max_size", max_size, 0))
    if sizes < len(kept):
        raise ValueError(f"max_size must be at least the {len(kept)} column(s) in keep; got {max_size}")
    require_work_space(problem, (sizes + 2) * (p // 8 + 3), 12)
    if search == "backward":
        require_doubles(3 * p**2, "a backward search")
    if criterion == "press":
        require_doubles((p + 2) * n * (3 + (search == "best") * len(candidates)), "PRESS")
    model = model_for(problem, METHODS["qr"], None)
    arrays = with_progress(
        progress, core.select_subsets, problem.rows, model, rule, way, sizes, kept, candidates, workers
    )
    arrays["status"] = arrays["status"].astype(np.int64)
    fields = {name: frozen(array) for name, array in arrays.items()}
    result = Subsets(**fields, criterion=criterion, _selection=Selection(problem), _threads=workers)
    # The fit holds a triangle of all the columns, so that of a wide problem waits until it is wanted.
    warn_about(np.asarray(result.status | (0 if p > max(n, 500) else result.fit.status)))
    return result


def _split_terms(problem: Problem, keep: Any) -> tuple[list[int], list[list[int]]]:
    """The columns that must stay, and those of each other term."""
    names, terms = problem.names[problem.intercept :], problem.terms
    known = {name: j for j, name in enumerate(names)} | {t.name: t.columns[0] for t in terms if t.columns}
    wanted = set()
    for item in [keep] if isinstance(keep, str) or not np.iterable(keep) else keep:
        if isinstance(item, str) and item in known:
            wanted.add(known[item])
        elif isinstance(item, Integral) and not isinstance(item, bool) and -len(names) <= int(item) < len(names):
            wanted.add(int(item) % len(names))
        elif not (problem.intercept and isinstance(item, str) and item == "Intercept"):
            listed = ", ".join(term.name for term in terms[:8]) + (", ..." if len(terms) > 8 else "")
            raise ValueError(
                f"keep must hold names of terms ({listed}) or indices of the {len(names)} columns; got {describe(item)}"
            )
    kept = [j for term in terms if not wanted.isdisjoint(term.columns) for j in term.columns]
    return kept, [list(term.columns) for term in terms if term.columns and wanted.isdisjoint(term.columns)]


def _solve_chosen(problem: Problem, chosen: Booleans, threads: int) -> Solution:
    """A column of zeros is aliased, so the triangles with the unchosen ones cleared are those of the subsets."""
    problem.require_rows("the fit of a wide selection")
    p, shape, first = len(problem.tolerance), problem.rows.shape, int(problem.intercept)
    require_doubles(
        (2 * math.prod(shape) + 6) * (p + 2) ** 2,
        "the fit of all the columns, which is held to make that of the chosen,",
    )
    design, response, nobs = core.triangles(problem.rows, shape, threads, None)
    searched = np.asarray(np.isfinite(design).all(axis=-1))  # an infinity must stay, to be reported
    cleared = np.insert(~chosen[..., first:] & searched[..., None], 0, False, axis=-1)
    design[cleared[..., np.r_[np.triu_indices(p + 1)[1], 1 : p + 1]]] = 0
    model = model_for(problem, METHODS["qr"], None)
    estimates = Estimates._make(core.solve_triangles((design, response, nobs), model, threads)[0])
    unchosen = ~chosen & ~np.isnan(estimates.residual_norm[..., None])
    estimates.coef[unchosen] = estimates.se[unchosen] = 0
    estimates.status[estimates.rank == chosen.sum(axis=-1)] &= ~np.uint16(Status.RANK_DEFICIENT)
    return Solution(estimates, model, threads, parts={"unchosen": (unchosen,)})
