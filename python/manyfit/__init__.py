"""Millions of linear regressions at close to memory speed, each with the inference that R gives one."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from manyfit._base.status import FitWarning, Status
from manyfit._base.version import __version__
from manyfit._native.threadpools import register as _register_threads

# Names load on first use, to keep the import quick: these from here, and each function from its file in _estimators.
_MODULE_OF = {
    "AR1": "_problem.ar1",
    "Accumulator": "_estimators.accumulator",
    "Cluster": "_inference.errors.choices",
    "Fit": "_results.fit",
    "HAC": "_inference.errors.choices",
    "KnownSigma": "_inference.errors.choices",
    "Window": "_problem.window",
    "bases": "bases",
    "linalg": "linalg",
    "plot": "plot",
}

if TYPE_CHECKING:
    from manyfit import bases, linalg, plot
    from manyfit._estimators.accumulator import Accumulator
    from manyfit._estimators.adjust_p import adjust_p
    from manyfit._estimators.alias_matrix import alias_matrix
    from manyfit._estimators.bayes import bayes
    from manyfit._estimators.bridge import bridge
    from manyfit._estimators.compare import compare
    from manyfit._estimators.gee import gee
    from manyfit._estimators.gls import gls
    from manyfit._estimators.info import info
    from manyfit._estimators.lars import lars
    from manyfit._estimators.lasso import lasso
    from manyfit._estimators.load import load
    from manyfit._estimators.mixed import mixed
    from manyfit._estimators.ols import ols
    from manyfit._estimators.partial_corr import partial_corr
    from manyfit._estimators.partial_out import partial_out
    from manyfit._estimators.pcr import pcr
    from manyfit._estimators.power import power
    from manyfit._estimators.ridge import ridge
    from manyfit._estimators.scan import scan
    from manyfit._estimators.select import select
    from manyfit._inference.errors.choices import HAC, Cluster, KnownSigma
    from manyfit._problem.ar1 import AR1
    from manyfit._problem.window import Window
    from manyfit._results.fit import Fit
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'manyfit' has no attribute {name!r}")
        module = _import_module("manyfit." + _MODULE_OF.get(name, f"_estimators.{name}"))
        return globals().setdefault(name, getattr(module, name, module))

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AR1",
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
