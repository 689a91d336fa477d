"""Linear mixed models."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_flag, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._inference.errors.satterthwaite import Satterthwaite
from manyfit._native import core
from manyfit._native.structures import FactorSize
from manyfit._problem.arguments import read_data, read_problem
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.formula.random_terms import split_formula
from manyfit._problem.random_factors import Factor, FactorRows, RandomTerms, factors_of_arrays
from manyfit._problem.reader import Reader
from manyfit._results.mixed import MixedFit
from manyfit._solve.clustered import LeastSquaresStart
from manyfit._solve.random_effects import RandomEffects, count_parameters

_MOST_PARAMETERS = 100


def mixed(
    X: Any,
    y: Any = None,
    *,
    data: Any = None,
    groups: Any = None,
    slopes: Any = None,
    reml: bool = True,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> MixedFit:
    """Fit one linear mixed model or thousands.

    Parameters
    ----------
    X, y, data, by, intercept, axis, dim, missing, threads, progress
        As in `ols`, in any layout but windows. A formula has random terms in lme4's notation: ``(1 | g)``,
        ``(x | g)``, uncorrelated ``(x || g)``, nested ``(1 | a/b)`` and crossed ``(1 | a) + (1 | b)``.
    groups : labels, shape (n,), or a list of them, optional
        In place of random terms: each gets a random intercept.
    slopes : array_like, shape (n,) or (n, q), optional
        With one factor in ``groups``, columns that get random slopes, correlated with each other and the intercept.
    weights : array_like or str, optional
        Precisions, as in lme4 and shaped as for `ols`: a row's error has the variance ``sigma**2 / weight``.
    reml : bool
        Whether to maximise the restricted likelihood, or the full one.

    Returns
    -------
    MixedFit
        ``coef``, ``se``, ``t``, ``p`` and Satterthwaite's ``df``, ``S + (k,)``; ``sigma``, ``loglik`` and ``icc``,
        ``S``; and by factor, ``re_cov``, ``S + (q, q)``, ``blups``, ``S + (levels, q)``, and ``levels``.
        Tests and intervals are as for a `Fit`.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.mixed("y ~ 1 + (1 | g)", {"y": [1, 3, 4, 6, 9, 11], "g": list("aabbcc")})
    >>> fit.re_cov["g"].round(3).tolist(), fit.df.round(3).tolist()
    ([[15.333]], [2.0])
    """
    if y is None and not isinstance(X, str):
        y, data = data, None
    reml, workers, reader = check_flag("reml", reml), check_threads(threads), Reader()
    read_data(reader, X, y, data, {"by": by, "weights": weights, "groups": groups, "slopes": slopes}, dim)
    split = split_formula(X) if isinstance(X, str) else None
    has_terms = split is not None and bool(split.random)
    if has_terms == (groups is not None) or (has_terms and slopes is not None):
        raise ValueError(
            "mixed needs either random terms in a formula, as in 'y ~ x + (1 | g)', or groups=, and not both"
        )
    terms = RandomTerms(split.random, reader, workers) if split is not None and has_terms else None
    factors: list[FactorRows] = []

    def read_groups(n: int) -> None:
        factors.extend(factors_of_arrays(groups, slopes, reader, n, workers))
        reader.missing.add_masks([own.codes < 0 for own in factors])

    problem = read_problem(
        X if split is None else split.fixed,
        y,
        data=data,
        by=by,
        weights=weights,
        intercept=intercept,
        axis=axis,
        dim=dim,
        missing=missing,
        threads=workers,
        reader=reader,
        sides={"groups": groups, "slopes": slopes} if terms is None else {own: own for own in terms.grouping_columns},
        read_sides=read_groups if terms is None else terms.evaluate,
    )
    n = problem.rows.n
    if terms is not None:
        factors = terms.factors(n, problem.response_names or ())
    start = LeastSquaresStart(problem, factors, missing, workers)
    grouping = tuple(own.factor for own in start.factors)
    _require_estimable(grouping, start.usable_rows)

    further = [column for own in start.factors for column in (own.codes, *own.z)]
    sizes = [FactorSize(len(factor.labels[0]), factor.terms) for factor in grouping]
    per_fit = (1 + count_parameters(grouping)) * (len(problem.names) + 2) ** 2
    per_fit += sum((levels + len(terms)) * len(terms) for levels, terms in sizes)
    require_doubles(
        math.prod(problem.rows.shape) * per_fit + 5 * n * (len(problem.names) + len(further)),
        "the fits and their random effects",
    )
    arrays = with_progress(
        progress, core.mixed_models, *start.arguments(further), factors=sizes, reml=reml, threads=workers
    )
    warn_about(arrays["status"])
    estimate, by_factor = start.estimate(arrays), arrays["factors"]
    return MixedFit(
        FitIndex(replace(start.problem, rows=start.problem.rows._replace(clusters=tuple(further)))),
        reml=reml,
        _loglik=arrays["loglik"],
        _formula=X if has_terms else None,
        _estimate=estimate,
        _errors=Satterthwaite(
            estimate, arrays["se"], arrays["sigma"], arrays["df"], arrays["variance_rates"], arrays["residual_df"]
        ),
        _random=RandomEffects(grouping, [own["cov"] for own in by_factor], [own["blups"] for own in by_factor]),
    )


def _require_estimable(factors: tuple[Factor, ...], usable_rows: int) -> None:
    if (parameters := count_parameters(factors)) > _MOST_PARAMETERS:
        raise ValueError(
            f"the random effects have {parameters:,} variances and covariances, and the most is "
            f"{_MOST_PARAMETERS}; for a factor f, write (1 | g/f) rather than (f | g)"
        )
    for factor in factors:
        levels = len(factor.labels[0])
        if levels == 1:
            raise ValueError(f"the grouping factor {factor.name!r} has only one level; a variance needs two or more")
        if levels == usable_rows > 0:
            raise ValueError(
                f"the grouping factor {factor.name!r} has as many levels as there are rows, {levels:,}, so its effects "
                "cannot be told from the errors; leave it out"
            )
