"""Opens saved results."""

from typing import Any

from manyfit._base.options import check_flag
from manyfit._estimators.accumulator import Accumulator
from manyfit._results.fit import Fit


def load(path: Any, *, trust: bool = False) -> Any:
    """Open a `Fit` or an `Accumulator` that ``save`` wrote. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like
    trust : bool
        A stored formula is code. Plain columns and ``C()`` need none of it, but predicting or adding rows through any
        other transform does, and is refused unless this is true.

    Returns
    -------
    Fit or Accumulator
        A fit has no rows, so no ``resid``, ``fitted``, ``forecast`` or ``influence``.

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
    from manyfit._output import archive
    from manyfit._results.fit import stored

    trust = check_flag("trust", trust)
    builders = {
        "fit": lambda state: Fit(*stored.rebuild_fit(state, trust)),
        "accumulator": lambda state: Accumulator._rebuild(state, trust),
    }
    return archive.read(path, builders)
