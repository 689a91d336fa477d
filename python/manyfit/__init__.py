"""Millions of linear regressions at close to memory speed, each with the inference that R gives one."""

from manyfit import bases, linalg
from manyfit._adjust_p import adjust_p
from manyfit._compare import compare
from manyfit._covariances import HAC, Cluster, KnownSigma
from manyfit._fit import Fit
from manyfit._gls import gls
from manyfit._info import __version__, info
from manyfit._load import load
from manyfit._ols import ols
from manyfit._partial import alias_matrix, partial_corr, partial_out
from manyfit._power import power
from manyfit._scan import scan
from manyfit._status import FitWarning, Status
from manyfit._stream.accumulator import Accumulator
from manyfit._threadpools import register as _register_threads
from manyfit._window import Window

__all__ = [
    "HAC",
    "Accumulator",
    "Cluster",
    "Fit",
    "FitWarning",
    "KnownSigma",
    "Status",
    "Window",
    "__version__",
    "adjust_p",
    "alias_matrix",
    "bases",
    "compare",
    "gls",
    "info",
    "linalg",
    "load",
    "ols",
    "partial_corr",
    "partial_out",
    "power",
    "scan",
]

_register_threads()
