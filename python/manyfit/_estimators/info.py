"""What is installed, and how it will run."""

from typing import Any

from manyfit._native import AVAILABLE_ISAS, ISA, core
from manyfit._results.record import Record

__version__ = "0.1.0"


class Info(Record):
    version: str
    isa: str
    available_isas: tuple[str, ...]
    threads: int

    def tidy(self, *, backend: Any = "pandas") -> Any:
        """A frame of one row."""
        fields = {name: getattr(self, name) for name in self._fields} | {
            "available_isas": " ".join(self.available_isas)
        }
        from manyfit._output.frames import make_frame

        return make_frame({name: [value] for name, value in fields.items()}, backend)


def info() -> Info:
    """Report the version, the instruction set in use and the default number of threads.

    ``MANYFIT_ISA=baseline|avx2|avx512``, read at import, can lower the instruction set. The thread count is
    a limit from threadpoolctl, else ``MANYFIT_NUM_THREADS``, else ``OMP_NUM_THREADS``, else the processors that the
    process may use.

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
    return Info(version=__version__, isa=ISA, available_isas=AVAILABLE_ISAS, threads=core.default_threads())
