"""Covariances other than the classical one."""

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.status import Status
from manyfit._base.types import Floats, read_only
from manyfit._inference.errors.choices import CLASSICAL, Covariance
from manyfit._inference.errors.model import Errors, classical_errors
from manyfit._inference.estimability import estimable, length
from manyfit._inference.wald import standard_errors
from manyfit._native import core
from manyfit._problem.fit_index import Selection
from manyfit._solve.solution import Solution
from manyfit._solve.whitening import whitened_rows


def estimate_errors(selection: Selection, solution: Solution, kind: Covariance) -> tuple[Solution, Errors]:
    """The solution comes back with a status for each fit whose errors are undefined."""
    if kind is CLASSICAL:
        return solution, classical_errors(solution)
    if kind.sandwich is None:
        return solution, _with_known_sigma(solution, kind)
    selection.problem.require_rows("a robust covariance")
    require_doubles(solution.estimates.coef.size * (2 * solution.k + 3), "the covariances")
    rows, model, classical = selection.rows(), solution.fitted_model(with_root=True), solution.estimates.se
    if selection.problem.error_cov is not None:
        rows, model = whitened_rows(selection.problem.error_cov, rows, model, solution.threads)
    meat, se, count = core.sandwich(
        rows, model, kind.sandwich, solution.df, classical, rows.clusters, kind.lags, solution.threads
    )
    kind = kind._replace(clusters=(None,) * len(kind.clusters))  # a fit must not hold on to the labels
    df = np.where(solution.df > 0, count - 1 if kind.clusters else solution.test_df, 0.0)
    if solution.decay is not None:  # the core measured the scores in the sigma of plain weights
        with np.errstate(all="ignore"):
            meat *= np.where(solution.sigma > 0, (solution.classical_sigma / solution.sigma) ** 2, 1)[..., None, None]
    errors = Errors(kind, se, solution.sigma, df, meat)
    if selection.problem.error_cov is not None:  # the core has not seen the intercept, so could not shift it back
        errors = errors._replace(se=standard_errors(solution.unshift(solution.root), errors) + 0 * classical)
    read_only(errors.se)

    undefined = solution.solved & (count < (2 if kind.clusters else 1))
    if undefined.any():
        flag = Status.NO_RESIDUAL_DF if kind.clusters else Status.UNIT_LEVERAGE
        solution = solution.with_status(np.asarray(solution.estimates.status | undefined * np.uint16(flag)))
    return solution, errors


def unit_errors(solution: Solution) -> Floats:
    """S + (k,): the classical standard errors at sigma = 1."""
    scaled = solution.classical_sigma > 0
    errors = solution.estimates.se / np.where(scaled, solution.classical_sigma, np.nan)[..., None]
    if (rest := solution.solved & ~scaled).any():
        part = solution.take(np.flatnonzero(rest))
        defined = estimable(part, np.eye(part.k)) if part.by_svd else ~part.aliased
        errors[rest] = np.where(defined, length(part.unshift(part.root), -2), np.nan)
    return errors


def _with_known_sigma(solution: Solution, kind: Covariance) -> Errors:
    try:
        sigma = np.where(solution.solved, np.broadcast_to(kind.sigma, solution.shape), np.nan)
    except ValueError:
        raise ValueError(
            f"the sigma in cov must be a number or have the batch shape {solution.shape}; got {np.shape(kind.sigma)}"
        ) from None
    meat = None if solution.decay is None else solution.decay.meat
    errors = Errors(kind, sigma[..., None] * unit_errors(solution), sigma, np.full(solution.shape, np.inf), meat)
    se = errors.se if meat is None else standard_errors(solution.unshift(solution.root), errors) + 0 * errors.se
    return errors._replace(se=read_only(se))
