"""Tests between nested models."""

from itertools import pairwise

import numpy as np

from manyfit._base.options import describe
from manyfit._base.types import Floats, positive_or_nan
from manyfit._inference.nesting import OUT_OF_ORDER, require_nested, same_design
from manyfit._inference.tails import f_tail
from manyfit._problem.cubes.dimensions import require_same_labels
from manyfit._results.fit import Fit
from manyfit._results.fit.serial import SerialFit
from manyfit._results.hypothesis_records import Comparison
from manyfit._results.mixed import MixedFit

_SAME_RESPONSE = 1e-9  # of the largest value


@np.errstate(all="ignore")
def compare(*fits: Fit | MixedFit) -> Comparison:
    """Test each of a sequence of nested models against the next.

    Parameters
    ----------
    *fits : Fit or MixedFit
        Two or more, from the smallest model to the largest, of one batch shape and on the same rows. Mixed
        models by REML must have the same fixed effects; one by ML may also follow a `Fit`.

    Returns
    -------
    record
        Each field is ``S + (steps,)``: the ``df`` and the sum of squares ``ss`` that the step gains; ``f`` and ``p``,
        with the variance of the largest model; the likelihood ratio ``lr`` and its chi-squared ``lr_p``.
        With a mixed model, ``ss``, ``f`` and ``p`` are NaN.

    Examples
    --------
    >>> import manyfit as mf
    >>> data = {"x": [1, 2, 3, 4, 5], "y": [2, 3, 5, 4, 8]}
    >>> mf.compare(mf.ols("y ~ 1", data), mf.ols("y ~ x", data)).p.round(4).tolist()
    [0.0414]
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit | MixedFit) for fit in fits):
        raise TypeError(f"compare takes two or more fits, from the smallest model to the largest; got {describe(fits)}")
    _require_one_likelihood(fits)
    for small, large in pairwise(fits):
        if isinstance(small, MixedFit) and isinstance(large, Fit):
            raise ValueError(OUT_OF_ORDER)
        if small._index.problem.dimensions and large._index.problem.dimensions and small.shape == large.shape:
            require_same_labels(small._index.axes(), large._index.axes(), "the fits")
        require_nested(
            small._estimate.least_squares,
            large._estimate.least_squares,
            y_is_checked=_same_y_before_offsets(small, large),
        )
    largest = fits[-1]
    loglik = np.stack([fit.loglik for fit in fits], axis=-1)
    lr = np.maximum(2 * np.diff(loglik), 0)
    if by_likelihood := isinstance(largest, MixedFit):
        parameters = np.stack([fit._parameters() for fit in fits], axis=-1)
        blank = np.full(lr.shape, np.nan)
        fields = {"df": np.where(np.isnan(lr), 0, np.diff(parameters)), "ss": blank, "f": blank, "p": blank}
        fields |= {"_size": parameters, "_fit": loglik}
        if (fields["df"] < 0).any():
            raise ValueError(OUT_OF_ORDER)
    else:
        fields = _f_tests(fits)
    return Comparison(
        largest._index,
        **fields,
        lr=lr,
        lr_p=f_tail(lr / positive_or_nan(fields["df"]), fields["df"], np.inf, largest._threads),
        _by_likelihood=by_likelihood,
        _notes=tuple(f"Model {number}: {fit._model}" for number, fit in enumerate(fits, 1)),
    )


def _f_tests(fits: tuple[Fit | MixedFit, ...]) -> dict[str, Floats]:
    errors, solutions = fits[-1]._errors, [fit._estimate for fit in fits]
    if errors.meat is not None:
        raise ValueError(
            f"compare assumes classical errors, and these are {errors.description()}; use f_test on the largest fit"
        )
    norms = np.stack([solution.residual_norm for solution in solutions], axis=-1)
    df_resid = np.stack([solution.df_resid for solution in solutions], axis=-1)
    gained = np.sqrt(np.maximum(-np.diff(norms), 0)) * np.sqrt(norms[..., 1:] + norms[..., :-1])
    df = np.where(np.isnan(gained), 0, -np.diff(df_resid))
    f = (gained / errors.scale[..., None]) ** 2 / positive_or_nan(df)
    p = f_tail(f, df, errors.joint_df()[..., None], fits[-1]._threads)
    return {"df": df, "ss": gained**2, "f": f, "p": p, "_size": df_resid, "_fit": norms**2}


def _same_y_before_offsets(small: Fit | MixedFit, large: Fit | MixedFit) -> bool:
    """False unless one has an offset. Fixing a coefficient by an offset gives a smaller model of the same response."""
    problems = small._index.problem, large._index.problem
    if all(own.rows.offset is None for own in problems) or any(own.rows.y is None for own in problems):
        return False
    first, second = (fit.fitted + fit.resid for fit in (small, large))
    largest = max(np.abs(np.nan_to_num(own)).max(initial=0) for own in (first, small.fitted, large.fitted))
    return first.shape == second.shape and np.allclose(first, second, 0, _SAME_RESPONSE * largest, equal_nan=True)


def _require_one_likelihood(fits: tuple[Fit | MixedFit, ...]) -> None:
    if any(isinstance(fit, SerialFit) for fit in fits):
        raise ValueError(
            "fits with AR1 errors cannot be compared, since each has its own rho and a likelihood by REML; use f_test "
            "or anova on the largest"
        )
    if len({isinstance(fit, MixedFit) and fit.reml for fit in fits}) > 1:
        raise ValueError("a likelihood by REML cannot be compared with one by ML; fit each mixed model with reml=False")
    for small, large in pairwise(fits):
        designs = small._estimate.least_squares, large._estimate.least_squares
        if isinstance(small, MixedFit) and small.reml and not same_design(*designs):
            raise ValueError("REML likelihoods of different fixed effects cannot be compared; fit both with reml=False")
