"""Millions of linear regressions at close to memory speed, each with the inference that R gives one."""

from manyfit import bases, linalg
from manyfit._fit import Fit
from manyfit._info import __version__, info
from manyfit._ols import ols
from manyfit._status import FitWarning, Status

__all__ = ["Fit", "FitWarning", "Status", "__version__", "bases", "info", "linalg", "ols"]
