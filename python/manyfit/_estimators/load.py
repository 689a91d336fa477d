"""Opens saved results."""

from functools import partial
from typing import Any

from manyfit._base.options import check_flag
from manyfit._estimators.accumulator import Accumulator
from manyfit._output import archive
from manyfit._results.fit import Fit
from manyfit._results.fit.partial import PartialFit
from manyfit._results.fit.serial import SerialFit
from manyfit._results.gee import GeeFit
from manyfit._results.knots import Knots
from manyfit._results.mixed import MixedFit
from manyfit._results.penalized import ComponentFit, PenalizedFit
from manyfit._results.posterior import Posterior
from manyfit._results.scan import Hits, Scan
from manyfit._results.subsets import Subsets

_SAVED: tuple[Any, ...] = (
    Accumulator,
    Fit,
    PartialFit,
    SerialFit,
    PenalizedFit,
    ComponentFit,
    Knots,
    Posterior,
    Subsets,
    MixedFit,
    GeeFit,
    Scan,
    Hits,
)


def load(path: Any, *, trust: bool = False) -> Any:
    """Open a result or an `Accumulator` that ``save`` wrote. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like
    trust : bool
        A stored formula is code. Plain columns and ``C()`` need none of it, but predicting or adding rows through any
        other transform does, and is refused unless this is true.

    Returns
    -------
    result or Accumulator
        Of the kind that was saved. A result has no rows, so no ``resid``, ``fitted``, ``forecast`` or ``influence``.

    Raises
    ------
    ValueError
        If the file is truncated, is not manyfit's, or is of a newer format.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import manyfit as mf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mf.ols([0, 1, 2], [1, 3, 5]).save(pathlib.Path(folder, "fit.npz"))
    ...     mf.load(pathlib.Path(folder, "fit.npz")).predict([10]).round(6).tolist()
    [21.0]
    """
    trust = check_flag("trust", trust)
    kinds = {own._KIND: archive.Kind(own._NEWEST_VERSION, partial(own._from_state, trust=trust)) for own in _SAVED}
    return archive.read(path, kinds)
