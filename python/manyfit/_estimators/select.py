"""Subset selection."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_integer, check_member, check_threads, describe
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._estimators.tuning import (
    require_work_space,
)
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.fingerprint import Fingerprint
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.problem import Problem
from manyfit._problem.term_names import as_stored
from manyfit._results.subsets import Subsets
from manyfit._solve.solution import model_for
from manyfit._solve.subset import solve_chosen

_MOST_CANDIDATES, _MOST_FOR_PRESS = 45, 22
_MOST_COLUMNS_FITTED_AT_ONCE = 500  # of a wide problem; the chosen fit of more waits until it is wanted


def select(
    X: Any,
    y: Any = None,
    *,
    data: Any = None,
    criterion: str = "fpe",
    search: str = "best",
    max_size: int | None = None,
    keep: Any = (),
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> Subsets:
    """Choose the predictors of each fit. The p-values of a chosen model are optimistic: they ignore the search.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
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
    Subsets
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
    rule = check_member("criterion", criterion, core.Criterion)
    way = check_member("search", search, core.Search)
    workers = check_threads(threads)
    problem = read_problem(
        X,
        y,
        data=data,
        by=by,
        weights=weights,
        intercept=intercept,
        axis=axis,
        dim=dim,
        missing=missing,
        threads=workers,
    )
    p, n = problem.predictors, problem.rows.n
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
    arrays = with_progress(
        progress,
        core.select_subsets,
        problem.rows,
        model_for(problem, core.Method.qr),
        criterion=rule,
        search=way,
        max_size=sizes,
        kept=kept,
        candidates=candidates,
        threads=workers,
    )
    status = arrays["status"] = arrays["status"].astype(np.int64)
    if p > max(n, _MOST_COLUMNS_FITTED_AT_ONCE):
        parts: dict[str, Any] = {"_fingerprint": Fingerprint(problem.rows, workers), "_threads": workers}
    else:
        parts = {"_solution": solve_chosen(problem, problem.rows, arrays["chosen"], workers)}
        status = np.asarray(status | parts["_solution"].status)
    warn_about(status)
    return Subsets(FitIndex(problem), **arrays, **parts, criterion=criterion)


def _split_terms(problem: Problem, keep: Any) -> tuple[list[int], list[list[int]]]:
    """The columns that must stay, and those of each other term."""
    names, terms = problem.names[problem.intercept :], problem.terms
    known = {name: j for j, name in enumerate(names)} | {t.name: t.columns[0] for t in terms if t.columns}
    wanted = set()
    for item in [keep] if isinstance(keep, str) or not np.iterable(keep) else keep:
        if isinstance(item, str) and (name := as_stored(item, list(known))) in known:
            wanted.add(known[name])
        elif isinstance(item, Integral) and not isinstance(item, bool) and -len(names) <= int(item) < len(names):
            wanted.add(int(item) % len(names))
        elif not (problem.intercept and isinstance(item, str) and item == "Intercept"):
            listed = ", ".join(term.name for term in terms[:8]) + (", ..." if len(terms) > 8 else "")
            raise ValueError(
                f"keep must hold names of terms ({listed}) or indices of the {len(names)} columns; got {describe(item)}"
            )
    kept = [j for term in terms if not wanted.isdisjoint(term.columns) for j in term.columns]
    return kept, [list(term.columns) for term in terms if term.columns and wanted.isdisjoint(term.columns)]
