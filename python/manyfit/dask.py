"""Least squares on Dask frames and arrays. Needs the ``dask`` extra."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from manyfit._base.extras import needs_extra

with needs_extra("dask"):
    import dask
    import dask.array as da
    import dask.dataframe as dd

from manyfit._base.options import check_choice, check_flag, check_integer, check_min_obs, check_threads, describe
from manyfit._base.status import warn_about
from manyfit._estimators import dask_tasks
from manyfit._estimators.accumulator import Accumulator
from manyfit._estimators.dask_graphs import compute, merge_tree, partition_totals, row_partitions, stack_blocks
from manyfit._estimators.dask_tables import empty_table, lazy_table
from manyfit._estimators.gls import gls as _gls
from manyfit._estimators.ols import ols as _ols
from manyfit._inference.errors.choices import read_covariance
from manyfit._problem.ar1 import AR1
from manyfit._problem.cubes.kinds import is_data_array, is_dataset
from manyfit._problem.reader import column_names
from manyfit._results.fit import Fit
from manyfit._results.fit.partial import PartialFit
from manyfit._solve.members import read_members
from manyfit._solve.solution import METHODS

__all__ = ["ols", "tidy", "to_xarray"]


def ols(
    X: Any,
    y: Any = None,
    /,
    *,
    data: Any = None,
    by: Any = None,
    window: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    cov: Any = "classical",
    missing: str = "drop",
    method: str = "auto",
    rtol: float | None = None,
    min_obs: int | None = None,
    only: Any = None,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """As `manyfit.ols`, computed on the current Dask scheduler.

    One fit or groups, from a formula and a Dask frame or from Dask frames and arrays, are accumulated in each partition
    and merged up a tree; no row moves. They are not refined, and take no robust ``cov``. Stacks and many responses in
    Dask arrays, and the cubes of xarray, are fitted block by block with every option. Windows are refused.

    Parameters
    ----------
    X, y, data, by, window, weights, intercept, axis, dim, cov, missing, method, rtol, min_obs, only, progress
        As in `manyfit.ols`.
    threads : int, optional
        For each task. By default 1, since Dask runs as many tasks as there are cores.

    Returns
    -------
    Fit
        In memory, without results by row.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import manyfit.dask
    >>> data = dd.from_dict({"x": [1, 2, 3, 4, 5], "y": [2, 3, 5, 4, 8]}, npartitions=2)
    >>> manyfit.dask.ols("y ~ x", data).coef.round(6).tolist()
    [0.5, 1.3]
    """
    if window is not None:
        raise ValueError(
            "window cannot be distributed; call manyfit.ols within map_partitions or map_overlap, or for a cube use "
            "manyfit.dask.to_xarray"
        )
    shared = _task_options(intercept, missing, threads)
    progress = check_flag("progress", progress)
    wanted = None if only is None else read_members(only, has_windows=False)
    if dim is not None or any(is_dataset(own) or is_data_array(own) for own in (X, y, data)):
        from manyfit._estimators.dask_cube_arguments import has_batch, plain_arguments
        from manyfit._estimators.dask_cubes import CubeBlocks

        given = {"data": data, "by": by, "weights": weights, "axis": axis, "dim": dim, "cov": cov}
        if has_batch(X, y, given):
            given |= {"method": method, "rtol": rtol, "min_obs": min_obs, "only": wanted}
            fit = CubeBlocks(_ols, X, y, given | shared).fit(partial(compute, progress=progress))
            warn_about(fit._flags())
            return fit
        X, y, by, weights, axis = plain_arguments(X, y, given)
    y = _responses_or_data(X, y, data)
    if by is None and _is_by_block(X, y):
        kind = read_covariance(cov)
        if np.ndim(kind.sigma) or any(map(dask.is_dask_collection, kind.clusters)):
            raise ValueError(
                "cov cannot be distributed with a sigma for each fit, or with Dask labels; pass plain ones"
            )
        options = {"cov": cov, "method": method, "rtol": rtol, "min_obs": check_min_obs(min_obs), "only": wanted}
        blocks, along = stack_blocks(X, y, weights, axis, shared | options)
        fit = dask_tasks.joined(compute(blocks, progress=progress), along)
        warn_about(fit._flags())
        return fit
    if axis != 0:
        raise ValueError(f"axis must be 0 where the rows are spread over partitions; got {axis}")
    options = _fit_options(cov, method, rtol, min_obs)
    total: Accumulator = compute([merge_tree(_totals(X, y, by, weights, shared))], progress=progress)[0]
    if total._state is None:
        raise ValueError("the data have no rows")
    total._threads = 0
    fit = total.fit(**options)
    return fit if wanted is None else PartialFit._of(fit, wanted)


def tidy(
    X: Any,
    y: Any = None,
    /,
    *,
    data: Any = None,
    by: Any,
    npartitions: int | None = None,
    weights: Any = None,
    intercept: bool = True,
    cov: Any = "classical",
    missing: str = "drop",
    method: str = "auto",
    rtol: float | None = None,
    min_obs: int | None = None,
    threads: int | None = None,
) -> Any:
    """``ols(...).tidy()`` as a lazy Dask frame, for groups that are too many to gather.

    Parameters
    ----------
    X, y, data, by, weights, intercept, cov, missing, method, rtol, min_obs, threads
        As in `ols`.
    npartitions : int, optional
        Of the result; by default the square root of the input's. Groups are dealt to them by a hash of the key.

    Returns
    -------
    dask.dataframe.DataFrame
        Sorted by key within each partition only. It draws no ``FitWarning``.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import manyfit.dask
    >>> data = dd.from_dict({"g": list("abab"), "y": [1, 3, 2, 5]}, npartitions=2)
    >>> manyfit.dask.tidy("y ~ 1", data, by="g").compute().sort_values("g")["coef"].round(6).tolist()
    [1.5, 4.0]
    """
    y = _responses_or_data(X, y, data)
    if by is None:
        raise ValueError("by must give the groups; for one fit, use ols(...).tidy()")
    options = _fit_options(cov, method, rtol, min_obs)
    shared = _task_options(intercept, missing, threads)
    totals = _totals(X, y, by, weights, shared)
    count = round(len(totals) ** 0.5) if npartitions is None else check_integer("npartitions", npartitions, 1)
    pieces = [dask.delayed(dask_tasks.split, nout=count)(total, count) for total in totals]
    tables = [
        dask.delayed(dask_tasks.tidy_table)(merge_tree([piece[b] for piece in pieces]), options) for b in range(count)
    ]
    return lazy_table(tables, empty_table(totals, options), by, y)


def to_xarray(
    X: Any, y: Any = None, /, *fields: str, estimator: Callable[..., Any] | None = None, **options: Any
) -> Any:
    """``ols(...).to_xarray(*fields)`` as a lazy ``Dataset``, fitted block by block. It needs the ``xarray`` extra too.

    Each block has all the rows of some of the fits. Variables that lie along the rows alone are read at once, and
    no other until the result is computed.

    Parameters
    ----------
    X, y
        As in `manyfit.ols`: labelled arrays, Dask arrays, or a formula and a ``Dataset``.
    *fields : str
        As in `Fit.to_xarray`.
    estimator : function, optional
        Another of manyfit's, such as `manyfit.ridge`. By default `manyfit.ols`, or with ``error_cov``, `manyfit.gls`.
    **options
        The estimator's, by name. ``threads`` is for each task, and 1 by default.

    Returns
    -------
    xarray.Dataset
        It draws no ``FitWarning``; see its ``status``.

    Examples
    --------
    >>> import manyfit.dask
    >>> import xarray as xr
    >>> y = xr.DataArray([[1, 0], [3, 1], [5, 3]], {"year": [1, 2, 3], "site": ["a", "b"]}).chunk(site=1)
    >>> manyfit.dask.to_xarray("~ year", y).coef.sel(term="year").values.round(6).tolist()
    [2.0, 1.5]
    """
    with needs_extra("xarray", "manyfit.dask.to_xarray"):
        from manyfit._estimators.dask_cubes import CubeBlocks

    if fields and isinstance(fields[0], AR1):  # in its place in a call of gls
        options["error_cov"], fields = fields[0], fields[1:]
    if check_flag("progress", options.pop("progress", False)):
        raise ValueError("progress does not apply to a lazy result; compute it under a progress bar of Dask's")
    options["threads"] = check_threads(options.get("threads")) or 1
    estimator = estimator or (_gls if "error_cov" in options else _ols)
    return CubeBlocks(estimator, X, y, options).to_xarray(fields)


def _is_by_block(X: Any, y: Any) -> bool:
    """A stack; or responses on a design that is in one piece."""
    if not any(isinstance(value, da.Array) for value in (X, y)) or isinstance(X, str):
        return False
    return np.ndim(X) > 2 or (isinstance(y, da.Array) and y.ndim > 1 and getattr(X, "npartitions", 1) == 1)


def _task_options(intercept: bool, missing: str, threads: int | None) -> dict[str, Any]:
    """Checked here, so that a wrong call fails before any task runs."""
    return {
        "intercept": check_flag("intercept", intercept),
        "missing": check_choice("missing", missing, ("drop", "raise")),
        "threads": check_threads(threads) or 1,
    }


def _fit_options(cov: Any, method: str, rtol: float | None, min_obs: int | None) -> dict[str, Any]:
    if read_covariance(cov).sandwich is not None:
        raise ValueError(
            f"cov={describe(cov)} cannot be distributed over partitions of the rows, since it reads them twice"
        )
    if check_choice("method", method, METHODS) == "cholesky":
        raise ValueError("method='cholesky' cannot be distributed over partitions of the rows; use 'qr'")
    return {"cov": cov, "method": "svd" if method == "svd" else "qr", "rtol": rtol, "min_obs": check_min_obs(min_obs)}


def _totals(X: Any, y: Any, by: Any, weights: Any, shared: dict[str, Any]) -> list[Any]:
    if not isinstance(X, str):
        return partition_totals(X, y, by, weights, shared | {"formula": {}})
    if not isinstance(y, dd.DataFrame):
        raise TypeError(f"data must be a Dask frame; got {describe(y)}. For data in memory, use manyfit.ols")
    from manyfit._problem.formula.survey import agreed_levels, needs_of

    sides = column_names(by, weights)
    needs = needs_of(X, y._meta, sides)
    data = y[[column for column in y.columns if str(column) in needs.columns]]
    levels = {}
    if not needs.is_plain:
        scope = dask.delayed(needs.scope, traverse=False)
        parts = row_partitions(X, data, None, weights)
        surveys = compute(
            [dask.delayed(dask_tasks.survey_partition)(X, rows, own, sides, scope) for _, rows, _, own in parts]
        )
        levels = agreed_levels(surveys)
        for found in surveys:
            needs.notices.add(found.notices)
    needs.notices.warn()
    return partition_totals(X, data, by, weights, shared | {"formula": {"scope": needs.scope, "levels": levels}})


def _responses_or_data(X: Any, y: Any, data: Any) -> Any:
    if (y is None) == (data is None) or (data is not None and not isinstance(X, str)):
        raise TypeError("manyfit.dask takes X and y, or a formula with its responses and data; give one of y and data")
    return data if y is None else y


def __dir__() -> list[str]:
    return __all__
