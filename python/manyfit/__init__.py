"""Millions of linear regressions at close to memory speed, each with the inference that R gives one."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from manyfit._base.status import FitWarning, Status
from manyfit._estimators.info import __version__, info
from manyfit._native.threadpools import register as _register_threads

# These load on first use, to keep the import quick.
_MODULE_OF = {
    "Accumulator": "_estimators.accumulator",
    "Cluster": "_inference.errors.choices",
    "Fit": "_results.fit",
    "HAC": "_inference.errors.choices",
    "KnownSigma": "_inference.errors.choices",
    "Window": "_problem.window",
    "adjust_p": "_estimators.adjust_p",
    "alias_matrix": "_estimators.partial_out",
    "bases": "bases",
    "bayes": "_estimators.bayes",
    "bridge": "_estimators.lasso",
    "compare": "_estimators.compare",
    "gee": "_estimators.gee",
    "gls": "_estimators.gls",
    "lars": "_estimators.lasso",
    "lasso": "_estimators.lasso",
    "linalg": "linalg",
    "load": "_estimators.load",
    "mixed": "_estimators.mixed",
    "ols": "_estimators.ols",
    "partial_corr": "_estimators.partial_out",
    "partial_out": "_estimators.partial_out",
    "pcr": "_estimators.ridge",
    "plot": "plot",
    "power": "_estimators.power",
    "ridge": "_estimators.ridge",
    "scan": "_estimators.scan",
    "select": "_estimators.select",
}

if TYPE_CHECKING:
    from manyfit import bases, linalg, plot
    from manyfit._estimators.accumulator import Accumulator
    from manyfit._estimators.adjust_p import adjust_p
    from manyfit._estimators.bayes import bayes
    from manyfit._estimators.compare import compare
    from manyfit._estimators.gee import gee
    from manyfit._estimators.gls import gls
    from manyfit._estimators.lasso import bridge, lars, lasso
    from manyfit._estimators.load import load
    from manyfit._estimators.mixed import mixed
    from manyfit._estimators.ols import ols
    from manyfit._estimators.partial_out import alias_matrix, partial_corr, partial_out
    from manyfit._estimators.power import power
    from manyfit._estimators.ridge import pcr, ridge
    from manyfit._estimators.scan import scan
    from manyfit._estimators.select import select
    from manyfit._inference.errors.choices import HAC, Cluster, KnownSigma
    from manyfit._problem.window import Window
    from manyfit._results.fit import Fit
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
