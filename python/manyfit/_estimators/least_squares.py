"""The last step of every function that returns a `Fit`."""

from manyfit._inference.errors.choices import Covariance
from manyfit._inference.errors.model import WorkingErrors
from manyfit._problem.cubes.matching import Cubes
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fit import Fit
from manyfit._solve.rows import RowTransform


def make_fit(index: FitIndex, transform: RowTransform, working: WorkingErrors, covariance: Covariance) -> Fit:
    """Of the solution that the `working` errors are for, with the covariance that the caller asked for."""
    if covariance.labelled_sigma is not None and index.problem.dimensions is not None:
        cubes, axes = Cubes(None, gives_names=False), index.axes()
        cubes.expect_fits(axes, index.shape)
        covariance = covariance._replace(sigma=cubes.aligned(covariance.labelled_sigma, "the sigma in cov", axes.dims))
    errors = covariance.errors(working, lambda solution: transform.scores(index, solution, verify=False))
    fit = Fit(index, _estimate=working.estimate, _errors=errors, _rows=transform)
    # Nearly every caller reads these two, and finding them on first use would be a tenth of a small fit's time.
    fields = fit.__dict__
    fields["coef"], fields["se"] = coef, se = working.estimate.coef, errors.se
    coef.setflags(write=False)
    se.setflags(write=False)
    return fit
