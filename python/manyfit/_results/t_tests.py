"""The members of whatever has estimates with standard errors."""

import numpy as np

from manyfit._base.options import check_probability
from manyfit._base.types import Floats
from manyfit._inference.linear_tests import TTests, limits
from manyfit._inference.tails import t_tail
from manyfit._native import core
from manyfit._output.tables import Column
from manyfit._results.fields import FIT, TERM, derived
from manyfit._results.labelled import Labelled


class WithTTests(Labelled):
    @property
    def _tests(self) -> TTests:
        raise NotImplementedError

    @derived(FIT, TERM)
    def t(self) -> Floats:
        """Shaped as `se`: each estimate's distance from its null value, in standard errors. NaN where it is fixed."""
        return self._statistic()

    @derived(FIT, TERM)
    def p(self) -> Floats:
        """Shaped as `se`: two-sided p-values."""
        return self._tail(log10=False)

    @derived(FIT, TERM)
    def log10p(self) -> Floats:
        """Shaped as `se`: ``log10(p)``, finite where `p` underflows."""
        return self._tail(log10=True)

    def _column(self, name: str) -> Column:
        """A table gets the statistics that have not been read yet to itself, which saves a copy of each."""
        if name not in ("t", "p", "log10p") or name in self.__dict__:
            return super()._column(name)
        values = self._statistic() if name == "t" else self._tail(log10=name == "log10p")
        return Column(values, self._dims(name)[1:], is_own=True)

    @np.errstate(all="ignore")
    def _statistic(self) -> Floats:
        tests = self._tests
        return np.divide(tests.gap, tests.se, out=core.empty(np.shape(tests.se)))

    def _tail(self, *, log10: bool) -> Floats:
        tests = self._tests
        return t_tail(tests.gap, tests.df, self._threads, se=tests.se, log10=log10)


class WithLimits(Labelled):
    @property
    def _sampling(self) -> tuple[Floats, Floats, Floats]:
        """The coefficients, their standard errors and their degrees of freedom."""
        raise NotImplementedError

    def conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper limits of each coefficient: the shape of `coef`, and then ``(2,)``.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.conf_int(0.9).round(2).tolist()
        [[-2.46, 3.46], [0.41, 2.19]]
        """
        return self._limits(check_probability("level", level))

    def _limits(self, level: float) -> Floats:
        return limits(*self._sampling, level, self._threads)
