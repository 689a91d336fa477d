"""The last step of every function that returns a `Fit`."""

from functools import partial

from manyfit._inference.errors.choices import Covariance
from manyfit._inference.errors.model import WorkingErrors
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.problem import Problem
from manyfit._results.fit import Fit
from manyfit._solve.rows import RowTransform


def make_fit(problem: Problem, transform: RowTransform, working: WorkingErrors, covariance: Covariance) -> Fit:
    """Of the solution that the `working` errors are for, with the covariance that the caller asked for."""
    index = FitIndex.of(problem)
    errors = covariance.errors(working, partial(transform.scores, index, verify=False))
    return Fit(index, _estimate=working.estimate, _errors=errors, _rows=transform)
