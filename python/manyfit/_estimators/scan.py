"""Scans: one fit for each of many candidate predictors."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_real, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import Status, warn
from manyfit._inference.tails import t_tail
from manyfit._native import core
from manyfit._native.rows import Rows
from manyfit._native.structures import Model
from manyfit._problem.arguments import own_data
from manyfit._problem.arrays import DEFAULT_TOLERANCE, tolerance_of
from manyfit._problem.columns import Columns, Response, less_offset
from manyfit._problem.cubes.scans import LabelledScan
from manyfit._problem.reader import Reader, column_names
from manyfit._problem.scan_index import HitIndex, ScanIndex
from manyfit._problem.sparse import SparseColumns, is_sparse, stored_values
from manyfit._results.scan import Hits, Scan

if TYPE_CHECKING:
    from manyfit._problem.formula.reading import FormulaReading

_LEAST_P_FOR_T = 1e-100  # SciPy's t quantile is not to be trusted further out; the normal one is a lower bound
_LEAST_P = 1e-300
_MOST_DENSE_RESPONSES = 2**24  # values: 128 MB
_SCREEN_MARGIN = 1e-6  # relative; keeps a hit whose |t| is on the bound up to the quantile's error


def scan(
    candidates: Any,
    y: Any,
    covariates: Any = None,
    *,
    data: Any = None,
    dim: Hashable | None = None,
    p_below: float | None = None,
    missing_value: float | None = None,
    weights: Any = None,
    threads: int | None = None,
    progress: bool = False,
) -> Scan:
    """Fit each response on an intercept, the covariates and each candidate in turn.

    A row that a pair lacks is left out of that pair's fit and of no other; nothing is imputed.

    Parameters
    ----------
    candidates : array_like of shape (n, m), frame, sparse matrix or AnnData
        Read in place in any dtype and memory order, int8 genotypes and memory maps included.
    y : array_like of shape (n,) or (n, q), frame, sparse matrix or AnnData
    covariates : array_like of shape (n,) or (n, p), frame, or str, optional
        Text is a formula with no left side, such as ``"~ age + sex"``.
    data : frame or dict, optional
        The columns of that formula. ``weights`` may name one too. By default an AnnData's ``obs``.
    dim : str, optional
        For xarray, the dimension of the rows. By default it is the one that ``candidates`` and ``y`` share.
    p_below : float, optional
        Keep only the pairs whose p-value is under this, so that memory follows the hits.
    missing_value : number, optional
        What marks a gap among the candidates, such as -1.
    weights : array_like of shape (n,) or like ``y``, optional
    threads, progress
        As in `ols`.

    Returns
    -------
    Scan
        The candidate's ``coef``, ``se``, ``t``, ``p`` and ``log10p``, and its fit's ``nobs``, ``df_resid`` and
        ``status``, of shape ``(m,)`` or ``(m, q)``. With ``p_below`` they are flat, in row-major order, with indices
        ``candidate`` and ``response``. ``n_tests`` counts the pairs that have a p-value, hit or not.

    Examples
    --------
    >>> import manyfit as mf
    >>> genotypes = [[0, 1], [0, 0], [1, 2], [2, 1], [2, 0]]
    >>> mf.scan(genotypes, [1.0, 1.1, 2.0, 3.1, 2.9], p_below=0.01).candidate.tolist()
    [0]
    """
    workers, reader = check_threads(threads), Reader()
    if p_below is not None and not 0 < check_real("p_below", p_below) <= 1:
        raise ValueError(f"p_below must be above 0 and at most 1; got {p_below}")
    given = {"candidates": candidates, "y": y, "covariates": covariates, "weights": weights}
    if data is None and (isinstance(covariates, str) or isinstance(weights, str)):
        data = next((own for own in map(own_data, (candidates, y)) if own is not None), None)
    reader.expect_cubes(given | {"data": data}, dim)
    if data is None:
        reader.lazy.expect(given)
    else:
        reader.read_data(data, "data", given).want(column_names(weights))
    labelled = LabelledScan(reader.cubes, candidates, y)
    formula = None
    if isinstance(covariates, str):
        used = [*column_names(weights), *reader.names_in(candidates), *reader.names_in(y)]
        formula = _evaluate_formula(covariates, used, reader, workers)
    tested, response = (
        labelled.columns(value, name) or reader.responses(value, name)
        for name, value in (("candidates", candidates), ("y", y))
    )
    weights = labelled.weights(weights)
    rows, tolerance = _read_rows(tested, response, covariates, formula, weights, reader, workers)
    reader.check_row_labels()
    stored = np.result_type(*tested.dtypes or [rows.blocks[-1].dtype])
    if p_below is None:
        require_doubles(5 * math.prod(rows.batch), "the results (p_below would keep only the hits)")
    arrays = with_progress(
        progress,
        _scan_blocks if isinstance(rows.y, SparseColumns) else core.scan,
        rows,
        Model(True, core.Method.qr, tolerance, math.nan),
        gap_value=_gap_value(missing_value, stored if stored.kind == "f" else rows.blocks[-1].dtype),
        least_t=_least_t(p_below, rows.n),
        threads=workers,
    )
    _warn(arrays.pop("by_status"), rows.blocks[-1], tested.mask, stored, missing_value)

    shape, n_tests = rows.batch[: response.values.ndim], arrays.pop("n_tests")
    index = (ScanIndex if p_below is None else HitIndex)(
        shape, tested.names, response.names, reader.backend or "pandas", dimensions=labelled.axes()
    )
    if p_below is None:
        fields = {name: array.reshape(shape) for name, array in arrays.items()}
        return Scan(index, **fields, n_tests=n_tests, _threads=workers)
    is_hit = t_tail(arrays["coef"], arrays["df_resid"], workers, se=arrays["se"]) < p_below
    fields = {name: array[is_hit] for name, array in arrays.items()}
    return Hits(index.at(fields.pop("pair")), **fields, n_tests=n_tests, _threads=workers)


def _scan_blocks(rows: Rows, model: Model, *, progress: Any, **options: Any) -> dict[str, Any]:
    """For sparse responses. A scan holds its responses as dense residuals, so it takes a block of them at a time."""
    count, responses = rows.batch
    step = max(1, _MOST_DENSE_RESPONSES // max(rows.n, 1))
    parts = []
    for first in range(0, max(responses, 1), step):
        block = np.arange(first, min(first + step, responses))
        weights = rows.weights if rows.weights is None or len(rows.weights) == 1 else rows.weights[block]
        own = rows._replace(y=rows.y.take(block), weights=weights, batch=(count, len(block)))
        report = progress and (lambda share, first=first: progress(min(1, (first + share * step) / responses)))
        parts.append(core.scan(own, model, progress=report, **options))
        if "pair" in parts[-1]:
            candidate, response = np.divmod(parts[-1]["pair"], max(len(block), 1))
            parts[-1]["pair"] = candidate * responses + first + response
    totals = {name: np.sum([part.pop(name) for part in parts], axis=0).tolist() for name in ("n_tests", "by_status")}
    arrays = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    order = np.argsort(arrays["pair"]) if "pair" in arrays else ...
    return {name: array[order] for name, array in arrays.items()} | totals


def _read_rows(
    tested: Response,
    response: Response,
    covariates: Any,
    formula: "FormulaReading | None",
    weights: Any,
    reader: Reader,
    threads: int,
) -> tuple[Rows, list[float]]:
    """Rows whose batch is (candidates, responses), and the tolerance of each column of [1 covariates candidate]."""
    if tested.values.ndim not in (1, 2):
        raise ValueError(f"candidates must have shape (n, m); got {tested.values.shape}")
    n, like_y = tested.values.shape[0], response.values.shape
    if len(like_y) not in (1, 2) or like_y[0] != n:
        raise ValueError(f"y must have shape ({n},) or ({n}, q), since candidates has {n} rows; got {like_y}")

    def by_column(array: Any, argument: str = "y") -> Any:
        if is_sparse(array):
            return SparseColumns(array, argument)
        return None if array is None else np.atleast_2d(np.asarray(array).T)

    if weights is not None:
        weights = by_column(reader.weights(weights, [(n,), like_y], response.names))
    block, y = by_column(tested.values, "candidates"), by_column(response.values)
    batch = block.shape[0], y.shape[0]
    block = block.shaped((block.count, 1)) if isinstance(block, SparseColumns) else block[:, None, :, None]
    if formula is None:
        fixed = Columns([], [], n, (), [], None) if covariates is None else reader.columns(covariates, "covariates")
    elif len(reader.data or ()) != n:
        raise ValueError(f"data has {len(reader.data or ())} rows, and candidates has {n}; they must match")
    else:
        reader.missing.add_responses(y, by_column(response.mask), weights)
        design, fixed = formula.code(reader.missing)
        reader.lookalikes.check(design.levels.items(), threads)
    if fixed.n != n or fixed.batch:
        raise ValueError(
            f"covariates must have shape ({n},) or ({n}, p); got {fixed.n} rows and leading axes {fixed.batch}"
        )
    gaps = fixed.gaps + ([] if tested.mask is None else [by_column(tested.mask)[:, None, :, None]])
    gaps += [] if response.mask is None else [by_column(response.mask)[..., None]]
    rows = Rows([*fixed.blocks, block], less_offset(y, fixed), weights, gaps, n, batch, None)
    return rows, [DEFAULT_TOLERANCE, *fixed.tolerance, max(map(tolerance_of, tested.dtypes or [block.dtype]))]


def _evaluate_formula(text: str, sides: list[str], reader: Reader, threads: int) -> "FormulaReading":
    from manyfit._problem.formula.reading import FormulaReading

    if reader.data is None:
        raise TypeError("a formula of covariates needs a frame; pass it as data=")
    formula = FormulaReading(text, reader.data, sides, threads)
    if formula.parsed.responses or not formula.parsed.intercept:
        raise ValueError(f"covariates must have an intercept and no left side, as in '~ age + sex'; got {text!r}")
    formula.evaluate(reader.group_keys, reader.missing)
    return formula


def _gap_value(value: Any, dtype: Any) -> float | None:
    if value is None:
        return None
    number = check_real("missing_value", value)
    if dtype.kind == "f":
        return float(dtype.type(number))
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if not (low <= value <= high and number.is_integer()):
        raise ValueError(f"missing_value must be a value that candidates of dtype {dtype} can hold; got {value}")
    return number


def _least_t(p_below: float | None, n: int) -> float | None:
    """No pair with a smaller |t| is a hit, whatever its degrees of freedom."""
    if p_below is None:
        return None
    from scipy.special import ndtri, stdtrit

    least = -stdtrit(max(n - 2, 1), p_below / 2) if p_below > _LEAST_P_FOR_T else -ndtri(max(p_below, _LEAST_P) / 2)
    return float(least) * (1 - _SCREEN_MARGIN)


def _warn(counts: list[int], block: Any, mask: Any, stored: Any, missing_value: Any) -> None:
    messages = []
    if flagged := sum(counts[1:]):
        totals = {flag: sum(count for status, count in enumerate(counts) if status & flag) for flag in Status}
        listed = ", ".join(f"{total:,} {flag.name}" for flag, total in totals.items() if total)
        messages.append(f"{flagged:,} of {sum(counts):,} fits are flagged: {listed}. See the scan's status")
    if missing_value is None and stored == np.int8:
        known = True if mask is None else ~np.atleast_2d(mask.T)[:, None, :, None]
        lowest = int(np.fmin.reduce(stored_values(block), axis=None, initial=0, where=known))
        if lowest < 0:
            messages.append(f"candidates is int8 and holds {lowest}; if that marks gaps, pass missing_value={lowest}")
    if messages:
        warn("; ".join(messages))
