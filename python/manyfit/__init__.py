"""Millions of linear regressions at close to memory speed, each with the inference that R gives one."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from manyfit._info import __version__, info
from manyfit._status import FitWarning, Status
from manyfit._threadpools import register as _register_threads

# These load on first use, to keep the import quick.
_MODULE_OF = {
    "Accumulator": "_stream.accumulator",
    "Cluster": "_covariances",
    "Fit": "_fit",
    "HAC": "_covariances",
    "KnownSigma": "_covariances",
    "Window": "_window",
    "adjust_p": "_adjust_p",
    "alias_matrix": "_partial",
    "bases": "bases",
    "bayes": "_penalized.bayes",
    "bridge": "_penalized.sparse",
    "compare": "_compare",
    "gee": "_clustered.gee",
    "gls": "_gls",
    "lars": "_penalized.sparse",
    "lasso": "_penalized.sparse",
    "linalg": "linalg",
    "load": "_load",
    "mixed": "_clustered.mixed",
    "ols": "_ols",
    "partial_corr": "_partial",
    "partial_out": "_partial",
    "pcr": "_penalized.spectral",
    "plot": "plot",
    "power": "_power",
    "ridge": "_penalized.spectral",
    "scan": "_scan",
    "select": "_penalized.subsets",
}

if TYPE_CHECKING:
    from manyfit import bases, linalg, plot
    from manyfit._adjust_p import adjust_p
    from manyfit._clustered.gee import gee
    from manyfit._clustered.mixed import mixed
    from manyfit._compare import compare
    from manyfit._covariances import HAC, Cluster, KnownSigma
    from manyfit._fit import Fit
    from manyfit._gls import gls
    from manyfit._load import load
    from manyfit._ols import ols
    from manyfit._partial import alias_matrix, partial_corr, partial_out
    from manyfit._penalized.bayes import bayes
    from manyfit._penalized.sparse import bridge, lars, lasso
    from manyfit._penalized.spectral import pcr, ridge
    from manyfit._penalized.subsets import select
    from manyfit._power import power
    from manyfit._scan import scan
    from manyfit._stream.accumulator import Accumulator
    from manyfit._window import Window
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'manyfit' has no attribute {name!r}")
        module = _import_module(f"manyfit.{_MODULE_OF[name]}")
        return globals().setdefault(name, getattr(module, name, module))

    def __dir__() -> list[str]:
        return __all__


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
    "bayes",
    "bridge",
    "compare",
    "gee",
    "gls",
    "info",
    "lars",
    "lasso",
    "linalg",
    "load",
    "mixed",
    "ols",
    "partial_corr",
    "partial_out",
    "pcr",
    "plot",
    "power",
    "ridge",
    "scan",
    "select",
]

_register_threads()
del TYPE_CHECKING
