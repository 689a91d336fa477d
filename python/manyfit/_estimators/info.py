"""What is installed, and how it will run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from manyfit._base.options import check_choice
from manyfit._base.version import __version__
from manyfit._native import AVAILABLE_ISAS, ISA, core
from manyfit._output.datasets import Layout, Variable
from manyfit._output.report import Report
from manyfit._output.tables import Column
from manyfit._problem.index import Index
from manyfit._results.fields import common
from manyfit._results.record import Record


class Info(Record):
    """Its table has one row."""

    version = common(str, doc="Of manyfit.")
    isa = common(str, doc="The instruction set in use.")
    available_isas = common([str], doc="Those that this build and this processor have.")
    threads = common(int, doc="The default number of threads.")

    @property
    def _term_axis(self) -> None:
        return None

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields} | {"available_isas": " ".join(self.available_isas)}

    def _tidy_columns(self) -> dict[str, Column]:
        return {
            name: Column.of_names([value], "one") if isinstance(value, str) else Column(np.array([value]), ("one",))
            for name, value in self._values().items()
        }

    def _layout(self, fields: Sequence[str]) -> Layout:
        values = self._values()
        chosen = [check_choice("each field", name, tuple(values)) for name in fields] or values
        return Layout({name: Variable((), (), np.array(values[name])) for name in chosen}, {}, {})

    def _report(self, most_terms: int | None) -> Report:
        return Report("manyfit", ["", ""], [[name, str(value)] for name, value in self._values().items()], [])


def info() -> Info:
    """Report the version, the instruction set in use and the default number of threads.

    ``MANYFIT_ISA=baseline|avx2|avx512``, read at import, can lower the instruction set. The thread count is
    a limit from threadpoolctl, else ``MANYFIT_NUM_THREADS``, else ``OMP_NUM_THREADS``, else the processors that the
    process may use, up to its cgroup's CPU quota.

    Returns
    -------
    record
        ``version``, ``isa``, ``available_isas`` and ``threads``.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.info().isa in mf.info().available_isas
    True
    """
    index = Index((), "pandas")
    return Info(index, version=__version__, isa=ISA, available_isas=AVAILABLE_ISAS, threads=core.default_threads())
