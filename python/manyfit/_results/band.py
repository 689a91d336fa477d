"""Predictions with their standard errors and limits."""

from manyfit._base.types import Floats, Integers
from manyfit._inference.prediction import Pairing
from manyfit._problem.cubes.axes import Axes
from manyfit._results.fields import ROW, stored
from manyfit._results.record import RowRecord


class Band(RowRecord):
    """Fields are shaped as `Fit.predict` gives. Its table has what identifies each fit, and the new ``row``."""

    mean = stored(ROW, doc="The prediction.")
    se = stored(ROW, doc="Its standard error.")
    se_prediction = stored(ROW, doc="That of a new observation.")
    lower = stored(ROW, doc="The lower limit.")
    upper = stored(ROW, doc="The upper limit.")
    _pairing: Pairing

    _SHOWN = ("mean", "se", "se_prediction", "lower", "upper")

    def _fits_and_rows(self) -> tuple[Integers, Integers]:
        return self._pairing.identity()

    def _axes(self, lead: str) -> Axes:
        return self._pairing.axes()

    def _limits(self, level: float) -> Floats:
        raise ValueError("a band's table has its limits already; choose their level in predict_interval(..., level=)")
