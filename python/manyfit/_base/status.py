"""How a fit can turn out, and the one warning that a call gives about it."""

import enum
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from manyfit._base.caller import caller
from manyfit._base.types import Array

_SILENT = ContextVar("silent", default=False)


class Status(enum.IntFlag):
    """Flags in ``fit.status``. A bad fit never raises, and spoils no other.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ols([1, 2, 3], [1, 3, 4])
    >>> bool(fit.status & mf.Status.RANK_DEFICIENT)
    False
    """

    OK = 0
    RANK_DEFICIENT = 1
    """Some columns depend on others."""
    ILL_CONDITIONED = 2
    """``cond`` is above 1e7."""
    NO_RESIDUAL_DF = 4
    """There are as many coefficients as rows, one cluster, or too little weight left by decay: inference is NaN."""
    TOO_FEW_ROWS = 8
    """There is no usable row, or there are fewer than ``min_obs``: estimates are NaN."""
    NONFINITE = 16
    """A row in use holds an infinity, or a result overflows: estimates, or just their errors, are NaN."""
    UNIT_LEVERAGE = 32
    """HC2 or HC3 is undefined: standard errors are NaN."""
    NOT_CONVERGED = 64
    """An iterative estimator stopped short."""
    BOUNDARY = 128
    """A variance was estimated as zero, or a correlation as one."""
    NEGATIVE_VARIANCE = 256
    """Two-way clusters gave a coefficient a negative variance: its standard error is NaN."""
    NOT_IDENTIFIED = 512
    """Other values of a mixed model's variances, or of an AR(1) correlation, would fit the rows equally well."""


ABOVE_EVERY_STATUS = 2 * max(Status)


class FitWarning(UserWarning):
    """Given at most once a call, with the number of fits that have each `Status` flag.

    Examples
    --------
    >>> import warnings
    >>> import manyfit as mf
    >>> with warnings.catch_warnings(action="ignore", category=mf.FitWarning):
    ...     mf.Status(int(mf.ols([1, 2], [1, 3]).status)).name
    'NO_RESIDUAL_DF'
    """


def flag_where(flag: Status, where: Array) -> Array:
    """Statuses in the core's type, with the one flag."""
    return np.asarray(where * np.uint16(flag))


def count_flags(status: Array) -> str:
    """Such as ``"3 RANK_DEFICIENT, 1 NONFINITE"``."""
    present = Status(int(np.bitwise_or.reduce(status, axis=None)))
    return ", ".join(f"{np.count_nonzero(status & flag.value):,} {flag.name}" for flag in present)


def warn_about(status: Array) -> None:
    flagged = np.count_nonzero(status)
    if flagged:
        warn(f"{flagged:,} of {status.size:,} fits are flagged: {count_flags(status)}. See fit.status")


def warn(message: str) -> None:
    """A `FitWarning` that points at the first line outside this package."""
    if not _SILENT.get():
        warnings.warn(message, FitWarning, stacklevel=caller()[1])


@contextmanager
def silent() -> Iterator[None]:
    """For this thread alone: `warnings.catch_warnings` in overlapping threads can leave its filter behind."""
    token = _SILENT.set(True)
    try:
        yield
    finally:
        _SILENT.reset(token)
