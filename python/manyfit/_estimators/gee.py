"""Generalised estimating equations for a normal response."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_choice, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Array, Floats, PerFit, frozen, read_only
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._output.summary import Table, inference_cells, number
from manyfit._problem.arguments import read_problem
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import Selection
from manyfit._problem.matrices import symmetric_eigen
from manyfit._problem.random_factors import Factor, read_factor
from manyfit._problem.reader import Reader
from manyfit._results.clustered import ClusteredFit
from manyfit._solve.clustered import Start

# As the core's WorkingModel.
_CORRELATIONS = ("independence", "exchangeable", "ar1", "unstructured", "fixed")
_ERRORS = ("sandwich", "pooled", "classical")


class Working(NamedTuple):
    correlation: str
    errors: str
    size: int  # of the largest cluster
    given: "Floats | None"


class GeeFit(ClusteredFit):
    """One fit or a batch, as `gee` returns it. It selects and predicts as a `Fit` does, and its tests are normal."""

    _PER_COEFFICIENT = ("coef", "se", "t", "p", "log10p")
    _PER_FIT = ("nobs", "n_clusters", "rank", "status", "sigma")
    _about: Working

    @property
    def n_clusters(self) -> PerFit:
        """``S``: the clusters used."""
        return frozen(self._arrays["clusters"].astype(np.int64))

    @cached_property
    def working_corr(self) -> Floats:
        """``S + (t, t)``: the working correlation, for the ``t`` positions of the largest cluster."""
        kind, _, size, given = self._about
        estimate = self._arrays["estimate"]
        if kind == "unstructured":
            return estimate[..., :size, :size]
        if given is not None:
            return np.broadcast_to(given[:size, :size], (*self.shape, size, size))
        require_doubles((estimate.size + 1) * size**2, "working_corr")
        lags = np.abs(np.arange(size)[:, None] - np.arange(size))
        return read_only(estimate[..., None, None] ** (lags if kind == "ar1" else lags > 0))

    @property
    def _title(self) -> str:
        return "Estimating equations"

    def _table(self, names: tuple[str, ...]) -> Table:
        kind = self._about.correlation
        value = f", {number(self._arrays['estimate'])}" if kind in ("exchangeable", "ar1") else ""
        notes = [
            f"Working correlation: {kind}{value}",
            f"Residual standard deviation: {number(self.sigma)} ({self.nobs:,} rows in {self.n_clusters:,} clusters)",
            f"Standard errors: {self._about.errors}",
        ]
        rows = [[name, *inference_cells(self, j)] for j, name in enumerate(names)]
        return ["", "Estimate", "Std. Error", "z value", "Pr(>|z|)", ""], rows, notes


def gee(
    X: Any,
    y: Any,
    *,
    cluster: Any,
    correlation: Any = "exchangeable",
    cov: str = "sandwich",
    by: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> GeeFit:
    """Fit a marginal linear model to clustered rows, by generalised estimating equations.

    Parameters
    ----------
    X, y, by, intercept, axis, missing, threads, progress
        As in `ols`, in any layout but windows.
    cluster : labels, shape (n,), or a list of them
        Clusters may differ in size and need not be contiguous. A row's position is its place among its
        cluster's usable rows.
    correlation : {"exchangeable", "independence", "ar1", "unstructured"} or array_like, shape (t, t)
        The working correlation, or a fixed one for at least as many positions as the largest cluster has.
    cov : {"sandwich", "pooled", "classical"}
        ``"pooled"`` uses the mean outer product of the residuals, and needs clusters of one size. ``"classical"``
        trusts the working correlation.

    Returns
    -------
    GeeFit
        ``coef``, ``se``, ``t`` and ``p``, ``S + (k,)``; ``vcov()`` and ``conf_int()``; and
        ``working_corr``, ``S + (t, t)``.

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"t": [0, 1] * 3, "y": [1, 3, 4, 7, 9, 10], "id": list("aabbcc")}
    >>> fit = mf.gee("y ~ t", data, cluster="id")
    >>> fit.coef.round(3).tolist(), fit.se.round(3).tolist()
    ([4.667, 2.0], [1.905, 0.471])
    """
    given = None if isinstance(correlation, str) else _read_matrix(correlation)
    kind = "fixed" if given is not None else check_choice("correlation", correlation, _CORRELATIONS[:-1])
    errors, workers, reader = _ERRORS.index(check_choice("cov", cov, _ERRORS)), check_threads(threads), Reader()
    if cluster is None:
        raise TypeError("cluster must give a label for each row; got None")
    problem = read_problem(
        X,
        y,
        by=by,
        weights=None,
        intercept=intercept,
        axis=axis,
        missing=missing,
        threads=workers,
        reader=reader,
        sides=(cluster,),
    )
    n, k = problem.rows.n, len(problem.names)
    labels = read_factor(
        Factor("cluster", None, [], (), (), None), reader.keys(cluster, n, "cluster"), np.empty((0, n)), workers
    )
    start = Start(problem, [labels], missing, workers)
    codes, count = start.factors[0].codes, len(start.factors[0].factor.labels[0])
    longest = int(_sizes(codes, problem.rows)[1].max(initial=0))
    if cov == "pooled":
        _require_one_size(labels.codes, problem.rows)
    if given is not None and len(given) < longest:
        raise ValueError(f"correlation has {len(given)} positions, but the largest cluster has {longest} rows")
    if kind == "unstructured" and longest**2 > 10_000 + 4 * n:
        raise ValueError(
            f"correlation='unstructured' has too many parameters for {n:,} rows, since the largest cluster has "
            f"{longest:,}; use 'exchangeable' or 'ar1'"
        )
    per_fit = (k + 3) ** 2 + (kind == "unstructured") * longest**2
    require_doubles(math.prod(problem.rows.shape) * per_fit + 5 * n * (k + 2), "the fits")
    arguments = (_CORRELATIONS.index(kind), errors, count, longest if given is None else len(given), given, workers)
    arrays = with_progress(progress, core.estimating_equations, *start.arguments([codes]), *arguments)
    warn_about(arrays["status"])
    working = Working(kind, cov, int(arrays.pop("largest").max(initial=0)), given)
    return GeeFit(Selection(start.problem), arrays, start.solution, working)


def _read_matrix(correlation: Any) -> Floats:
    matrix = float_array(correlation, "correlation").copy()
    if matrix.ndim != 2:
        raise ValueError(f"correlation must be one of {_CORRELATIONS[:-1]} or a matrix; got shape {matrix.shape}")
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
