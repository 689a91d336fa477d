"""The base of the results that are a few arrays from the core, rather than triangles."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from manyfit._base.options import check_probability
from manyfit._base.status import Status
from manyfit._base.types import Array, Floats, PerFit, frozen, read_only
from manyfit._inference.prediction import Pairing
from manyfit._inference.tails import t_quantile
from manyfit._native import core
from manyfit._output.frames import fit_table
from manyfit._output.report import Report
from manyfit._output.summary import Table, summarise
from manyfit._problem.columns import Columns
from manyfit._problem.fit_index import Selection
from manyfit._problem.keys import Key
from manyfit._problem.new_rows import read_new_rows
from manyfit._results.result import Batch
from manyfit._solve.rows import rows_for
from manyfit._solve.solution import FittedModel, take_fits

_UNSOLVED = (Status.TOO_FEW_ROWS | Status.NONFINITE).value


class LinearResult(Batch):
    _PER_COEFFICIENT: ClassVar[tuple[str, ...]]
    _PER_FIT: ClassVar[tuple[str, ...]]

    def __init__(self, selection: Selection, arrays: Mapping[str, Array], threads: int, about: Any) -> None:
        """Each array starts with the batch shape. `about` is what the fits have in common."""
        self._selection, self._threads, self._about = selection, threads, about
        self._arrays = {name: read_only(array) for name, array in arrays.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._selection, self._arrays, self._threads, self._about)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*self._take(index)[:2], self._threads, self._about)

    def _take(self, index: Any) -> tuple[Selection, dict[str, Array], Array]:
        selection, positions = self._selection.index(index)
        return selection, {name: take_fits(a, self.shape, positions) for name, a in self._arrays.items()}, positions

    @property
    def coef(self) -> Floats:
        """``S + (k,)``: the coefficients, in the units of the input."""
        return self._arrays["coef"]

    @property
    def nobs(self) -> PerFit:
        """``S``: the rows used."""
        return frozen(self._arrays["nobs"])

    @cached_property
    def status(self) -> PerFit:
        """``S``: `Status` flags, as integers."""
        return frozen(self._arrays["status"].astype(np.int64))

    def predict(self, new: Any, *, by: Any = None) -> Floats:
        """Predict at new rows, as `Fit.predict` does: ``S + (m,)``, or with ``by``, ``(m,)`` and any response axes."""
        columns, keys, _ = read_new_rows(self._selection.problem, new, by)
        return self._mean(columns, keys)[0]

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per coefficient of each fit, laid out as by `Fit.tidy`."""
        columns = {name: getattr(self, name) for name in self._PER_COEFFICIENT}
        return fit_table(self._selection, columns, backend, ("term", self.names))

    def glance(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit."""
        return fit_table(self._selection, {name: getattr(self, name) for name in self._PER_FIT}, backend)

    def _mean(self, columns: Columns, keys: list[Key] | None) -> tuple[Floats, Pairing]:
        pairing = Pairing(self._selection, columns, keys, self._threads)
        mean, view = pairing.allocate()
        model = self._line(pairing.fits)._replace(nobs=None)
        core.predict(pairing.rows, model, None, None, [], None, view, None, self._threads)
        return mean, pairing

    def _residuals(self, *, fitted: bool) -> Floats:
        rows = rows_for(self._selection, "fitted" if fitted else "resid")
        result, view = self._selection.like_y(rows)
        core.residuals(rows, self._line(None), fitted, view, self._threads)
        return result

    def _line(self, fits: "Array | None") -> FittedModel:
        """Where there is a `mean`, the line passes through it, which spares the digits that a large one would cost."""
        arrays = {
            name: self._arrays[name] for name in ("coef", "nobs", "status", "mean", "rss") if name in self._arrays
        }
        if fits is not None:
            arrays = {name: take_fits(array, self.shape, fits) for name, array in arrays.items()}
        coef, intercept = arrays["coef"], self._selection.problem.intercept
        solved = np.asarray(arrays["status"] & _UNSOLVED == 0)[..., None] & (
            ~np.isnan(coef).all(axis=-1, keepdims=True) | (coef.shape[-1] == 0)
        )
        level = coef[..., :1] if intercept and "mean" not in arrays else np.zeros(solved.shape)
        line = np.concatenate([level, coef[..., intercept:]], axis=-1)
        line[np.isnan(line) & solved] = 0  # aliased
        line[~solved[..., 0]] = np.nan
        rss = arrays.get("rss", np.zeros(solved.shape[:-1]))
        norm = np.sqrt(np.where((rss > 1e-290) & (rss < np.inf), rss, np.nan))
        return FittedModel(arrays.get("mean", np.zeros(line.shape)), line, norm, arrays["nobs"], None, intercept, False)

    def _report(self, most_terms: int | None) -> Report:
        return summarise(self._title, self, self._selection, self._table, most_terms)

    @property
    def _title(self) -> str:
        raise NotImplementedError

    def _table(self, names: tuple[str, ...]) -> Table:
        raise NotImplementedError


class ResultWithRows(LinearResult):
    @cached_property
    def fitted(self) -> Floats:
        """Shaped like ``y``; NaN on rows left out as missing. It raises if the original arrays have changed."""
        return read_only(self._residuals(fitted=True))

    @cached_property
    def resid(self) -> Floats:
        """Shaped like ``y``: unweighted residuals, ``y - fitted``."""
        return read_only(self._residuals(fitted=False))


class ResultWithErrors(LinearResult):
    @property
    def se(self) -> Floats:
        """``S + (k,)``: the standard errors."""
        return self._arrays["se"]

    @np.errstate(over="ignore", invalid="ignore")
    def vcov(self) -> Floats:
        """The covariance matrix of the coefficients, ``S + (k, k)``."""
        root = self._arrays["root"]
        return np.asarray(root.mT @ root)

    def conf_int(self, level: float = 0.95) -> Floats:
        """Lower and upper limits of each coefficient, ``S + (k, 2)``."""
        half_width = self.se * t_quantile(check_probability("level", level), self._arrays.get("df", np.inf))
        return np.stack([self.coef - half_width, self.coef + half_width], axis=-1)
