"""Intervals for sigma, and bands around predictions."""

from typing import Any

import numpy as np

from manyfit._base.types import Floats, read_only
from manyfit._inference.errors.model import Errors
from manyfit._inference.prediction import Predictor
from manyfit._inference.tails import by_distinct, f_quantile, t_quantile
from manyfit._output.frames import row_table
from manyfit._problem.columns import Response
from manyfit._results.record import Record
from manyfit._solve.solution import Solution


class Band(Record):
    mean: Floats
    se: Floats
    se_prediction: Floats
    lower: Floats
    upper: Floats
    _predictor: Predictor

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with what identifies each fit, the ``row`` of the new data, and then the fields."""
        columns = {name: getattr(self, name) for name in self._fields}
        return row_table(self._predictor.selection, *self._predictor.identity(), columns, backend)


def sigma_limits(solution: Solution, level: float) -> Floats:
    from scipy.stats import chi2

    tail, df = (1 - level) / 2, solution.test_df
    ratios = [by_distinct(lambda df: df / chi2.isf(tail, df), df), by_distinct(lambda df: df / chi2.ppf(tail, df), df)]
    return np.asarray(solution.sigma[..., None] * np.sqrt(np.stack(ratios, axis=-1)))


@np.errstate(all="ignore")
def band(predictor: Predictor, solution: Solution, errors: Errors, kind: str, level: float, given: Response) -> Band:
    weights = np.asarray(given.values, np.float64) if given.mask is None else np.where(given.mask, np.nan, given.values)
    if weights.shape not in ((), (predictor.n,)):
        raise ValueError(f"weights must be a number or have shape ({predictor.n},); got {weights.shape}")
    if (weights < 0).any():
        raise ValueError(f"weights must not be negative; got {np.nanmin(weights):g}")
    mean, se = predictor.mean_and_error(errors)
    se_prediction = np.hypot(se, predictor.per_row(errors.scale) / np.sqrt(predictor.along_rows(weights)))
    if kind == "simultaneous":
        rank = solution.estimates.rank
        multiple = np.sqrt(rank * f_quantile(1 - level, rank, errors.df))
    else:
        multiple = t_quantile(level, errors.df)
    margin = predictor.per_row(multiple) * (se_prediction if kind == "prediction" else se)
    fields = {"mean": mean, "se": se, "se_prediction": se_prediction, "lower": mean - margin, "upper": mean + margin}
    return Band(_predictor=predictor, **{name: read_only(values) for name, values in fields.items()})
