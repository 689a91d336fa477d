"""Generalised estimating equations for a normal response."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_member, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Array, Floats, Integers
from manyfit._inference.errors.given import Normal
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._problem.arguments import read_problem
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.matrices import symmetric_eigen
from manyfit._problem.random_factors import Factor, FactorRows, read_factor
from manyfit._problem.reader import Reader
from manyfit._problem.visits import Visits, in_steps, read_times
from manyfit._results.gee import GeeFit
from manyfit._solve.clustered import LeastSquaresStart

_NAMED_CORRELATIONS = tuple(kind.name for kind in core.Correlation if kind is not core.Correlation.fixed)
_MOST_STEPS = 2_000_000  # between the first time and the last, since the core has a table of the lags


def gee(
    X: Any,
    y: Any = None,
    *,
    data: Any = None,
    cluster: Any,
    time: Any = None,
    correlation: Any = "exchangeable",
    cov: str = "sandwich",
    by: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> GeeFit:
    """Fit a marginal linear model to clustered rows, by generalised estimating equations.

    Parameters
    ----------
    X, y, data, by, intercept, axis, dim, missing, threads, progress
        As in `ols`, in any layout but windows.
    cluster : labels, shape (n,), or a list of them
        Clusters may differ in size and need not be contiguous.
    time : whole numbers, shape (n,), or the name of a column, optional
        Each row's position in its cluster, so that a missed visit leaves a gap. By default it is the row's place
        among its cluster's usable rows.
    correlation : {"exchangeable", "independence", "ar1", "unstructured"} or array_like, shape (t, t)
        The working correlation, or a fixed one for at least as many positions as the largest cluster has. With
        ``time``, a fixed one has a row for each distinct time, or for each whole number from the earliest on.
    cov : {"sandwich", "pooled", "classical"}
        ``"pooled"`` uses the mean outer product of the residuals, and needs ``time`` or clusters of one size.
        ``"classical"`` trusts the working correlation.

    Returns
    -------
    GeeFit
        ``coef``, ``se``, ``t`` and ``p``, ``S + (k,)``; ``vcov()``, intervals and Wald's tests as for a
        `Fit`; and ``working_corr``, ``S + (t, t)``.

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"t": [0, 1] * 3, "y": [1, 3, 4, 7, 9, 10], "id": list("aabbcc")}
    >>> fit = mf.gee("y ~ t", data, cluster="id")
    >>> fit.coef.round(3).tolist(), fit.se.round(3).tolist()
    ([4.667, 2.0], [1.905, 0.471])
    """
    given = None if isinstance(correlation, str) else _read_matrix(correlation)
    kind = "fixed" if given is not None else check_choice("correlation", correlation, _NAMED_CORRELATIONS)
    errors, workers, reader = check_member("cov", cov, core.GeeCovariance), check_threads(threads), Reader()
    if cluster is None:
        raise TypeError("cluster must give a label for each row; got None")
    found: list[FactorRows] = []
    times: list[Floats] = []

    def read_clusters(n: int) -> None:
        factor = Factor("cluster", None, [], (), (), None)
        found.append(read_factor(factor, reader.keys(cluster, n, "cluster"), np.empty((0, n)), reader, workers))
        if time is not None:
            times.append(read_times(time, reader, "time"))
            if times[0].shape != (n,):
                raise ValueError(f"time must have shape ({n},), a whole number for each row; got {times[0].shape}")
            if missing == "raise" and np.isnan(times[0]).any():
                raise ValueError("time has missing values and missing='raise'")
            found[0] = found[0]._replace(codes=np.where(np.isnan(times[0]), -1, found[0].codes))
        reader.missing.add_masks([found[0].codes < 0])

    problem = read_problem(
        X,
        y,
        data=data,
        by=by,
        weights=None,
        intercept=intercept,
        axis=axis,
        dim=dim,
        missing=missing,
        threads=workers,
        reader=reader,
        sides={"cluster": cluster, "time": time},
        read_sides=read_clusters,
    )
    n, k, labels = problem.rows.n, len(problem.names), found[0]
    start = LeastSquaresStart(problem, [labels], missing, workers)
    codes, count = start.factors[0].codes, len(start.factors[0].factor.labels[0])
    visits = Visits.of(times[0], codes, problem.rows) if times else None
    if visits is None:
        positions, further = int(_sizes(codes, problem.rows)[1].max(initial=0)), [codes]
        reason = f"the largest cluster has {positions:,} rows"
        if cov == "pooled":
            _require_one_size(labels.codes, problem.rows)
    else:
        positions, further = len(visits.times), [codes, visits.place]
        reason = f"there are {positions:,} distinct times"
        if given is not None:
            given = _at_times(given, visits.times)
        if kind == "ar1" and positions:
            steps = _ar1_steps(visits.times, n)
            positions, further = int(steps[-1]) + 1, [codes, steps[visits.place]]
    if given is not None and len(given) < positions:
        raise ValueError(f"correlation has {len(given)} positions, but {reason}")
    if kind == "unstructured" and positions**2 > 10_000 + 4 * n:
        raise ValueError(
            f"correlation='unstructured' has too many parameters for {n:,} rows, since {reason}; use 'exchangeable' "
            "or 'ar1'"
        )
    per_fit = 2 * (k + 3) ** 2 + (kind == "unstructured") * positions**2
    require_doubles(math.prod(problem.rows.shape) * per_fit + 5 * n * (k + 2), "the fits")
    arrays = with_progress(
        progress,
        core.estimating_equations,
        *start.arguments(further),
        correlation=core.Correlation[kind],
        cov=errors,
        clusters=count,
        positions=positions if given is None else len(given),
        has_time=visits is not None,
        given=given,
        threads=workers,
    )
    warn_about(arrays["status"])
    estimate, largest = start.estimate(arrays), int(arrays["largest_cluster"].max(initial=0))
    size = largest if visits is None else len(visits.times)
    return GeeFit(
        FitIndex(start.problem),
        n_clusters=arrays["n_clusters"].astype(np.int64),
        _rho=None if kind in ("unstructured", "fixed") else arrays["correlation"],
        _unstructured=arrays["correlation"][..., :size, :size] if kind == "unstructured" else None,
        _fixed=None if given is None else given[:size, :size],
        _correlation=kind,
        _largest_cluster=largest,
        _times=None if visits is None else visits.times,
        _cov=cov,
        _estimate=estimate,
        _errors=Normal(estimate, arrays["se"], arrays["sigma"], arrays.get("meat")),
    )


def _ar1_steps(times: Integers, n: int) -> Integers:
    steps = in_steps(times)
    if steps[-1] > max(_MOST_STEPS, n):
        raise ValueError(
            f"time spans {steps[-1]:,} steps, and the most for 'ar1' is {_MOST_STEPS:,}; use a coarser unit"
        )
    return steps


def _at_times(matrix: Floats, times: Integers) -> Floats:
    """The rows and columns of a fixed correlation that go with the distinct times."""
    if len(matrix) == len(times) or not len(times):
        return matrix
    offsets = times - times[0]
    if len(matrix) <= offsets[-1]:
        raise ValueError(
            f"correlation has {len(matrix)} positions; it needs one for each of the {len(times):,} distinct times, or "
            f"for each whole number from {times[0]} to {times[-1]}"
        )
    return np.asarray(matrix[np.ix_(offsets, offsets)])


def _read_matrix(correlation: Any) -> Floats:
    matrix = float_array(correlation, "correlation").copy()
    if matrix.ndim != 2:
        raise ValueError(f"correlation must be one of {_NAMED_CORRELATIONS} or a matrix; got shape {matrix.shape}")
    if not symmetric_eigen(matrix, "correlation", len(matrix), "a row for each position")[1].all():
        raise ValueError("correlation is singular, and must be positive definite")
    if not np.allclose(matrix.diagonal(), 1):
        raise ValueError("correlation must have ones on its diagonal; divide a covariance by its standard deviations")
    return matrix


def _sizes(codes: Array, rows: Rows) -> tuple[Array, Array]:
    """The group and the size of each cluster within each group."""
    span = int(codes.max(initial=0)) + 1
    pairs = codes if rows.groups is None else rows.groups.group_of_row(rows.n) * span + codes
    distinct, sizes = np.unique(pairs[codes >= 0], return_counts=True)
    return distinct // span, sizes


def _require_one_size(codes: Array, rows: Rows) -> None:
    group, sizes = _sizes(codes, rows)
    if (odd := np.flatnonzero((np.diff(sizes) != 0) & (np.diff(group) == 0))).size:
        raise ValueError(
            f"cov='pooled' needs clusters of equal size, and there are some of {sizes[odd[0]]} and of "
            f"{sizes[odd[0] + 1]} rows; use cov='sandwich'"
        )
