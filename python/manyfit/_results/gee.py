"""What `gee` returns."""

from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_member
from manyfit._base.plain_data import Maybe, State, checked, require
from manyfit._base.types import Array, Floats, Integers, read_only
from manyfit._inference.errors.given import Normal
from manyfit._native import core
from manyfit._output.report import counted, number
from manyfit._output.summary import Table, inference_cells
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.index import Index
from manyfit._problem.visits import in_steps, time_step
from manyfit._results.fields import FIT, TERM, common, derived, stored
from manyfit._results.hypotheses import WithHypotheses
from manyfit._solve.clustered import ClusteredEstimate

_POSITION = "position"  # of a row in its cluster


class GeeFit(WithHypotheses):
    """One fit or a batch, as `gee` returns it. Its tests are Wald's, on infinite degrees of freedom."""

    _estimate: ClusteredEstimate

    n_clusters = stored(FIT, dtype=np.int64, doc="``S``: the clusters used.")
    # The working correlation is one of these three.
    _rho = stored(FIT, optional=True)
    _unstructured = stored(FIT, _POSITION, _POSITION, optional=True)
    _fixed = common(Maybe(np.ndarray))
    _correlation = common(str)  # its name
    _largest_cluster = common(int)
    _times = common(Maybe(np.ndarray))  # the distinct ones, if they were given
    _cov = common(str)

    _TIDY = (TERM, "coef", "se", "t", "p", "log10p")
    _GLANCE = ("nobs", "n_clusters", "rank", "status", "sigma")
    _KIND = "gee"
    _title = "Estimating equations"

    @property
    def times(self) -> Integers:
        """``(t,)``: the positions of `working_corr`. They are the distinct values of ``time``, or else 0, 1, 2, ..."""
        return read_only(np.arange(self._largest_cluster) if self._times is None else self._times)

    @derived(FIT, _POSITION, _POSITION)
    def working_corr(self) -> Floats:
        """``S + (t, t)``: the working correlation, for the ``t`` positions in `times`."""
        size, steps = len(self.times), in_steps(self.times)
        if self._unstructured is not None:
            return np.asarray(self._unstructured)
        if self._fixed is not None:
            return np.broadcast_to(self._fixed, (*self.shape, size, size))
        require_doubles((np.size(self._rho) + 1) * size**2, "working_corr")
        lags = np.abs(steps[:, None] - steps)
        return np.asarray(np.asarray(self._rho)[..., None, None] ** (lags if self._correlation == "ar1" else lags > 0))

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        estimate = ClusteredEstimate.from_state(state["estimate"], index.problem, index.shape)
        return {"_estimate": estimate, "_errors": Normal.from_state(state["errors"], estimate)}

    @classmethod
    def _fields_from(cls, saved: State, index: Index) -> dict[str, Any]:
        fields = super()._fields_from(saved, index)
        size = fields["_largest_cluster"]
        if (times := fields["_times"]) is not None:
            size = len(checked(times, (times.size,), np.int64))
            require((np.diff(times) > 0).all(), "the times do not ascend")
        kind = check_member("correlation", fields["_correlation"], core.Correlation).name
        holder = f"_{kind}" if kind in ("unstructured", "fixed") else "_rho"
        for name in ("_rho", "_unstructured", "_fixed"):
            require((fields[name] is not None) == (name == holder), "the working correlation does not match its kind")
        if kind == "fixed":
            fields[holder] = checked(fields[holder], (size, size), float)
        return fields

    def _dimension_labels(self, dim: str) -> "Array | None":
        return self.times if dim == _POSITION else super()._dimension_labels(dim)

    def _shared_notes(self) -> list[str]:
        return [f"Standard errors: {self._cov}"]

    def _table(self, names: tuple[str, ...]) -> Table:
        value = f", {number(self._rho)}" if self._correlation in ("exchangeable", "ar1") else ""
        if self._correlation == "ar1" and (step := time_step(self.times)) > 1:
            value += f" at a lag of {step:,}"
        size = f"{counted(self.nobs, 'row')} in {counted(self.n_clusters, 'cluster')}"
        notes = [
            f"Working correlation: {self._correlation}{value}",
            f"Residual standard deviation: {number(self.sigma)} ({size})",
        ]
        rows = [[name, *inference_cells(self, j)] for j, name in enumerate(names)]
        return ["", "Estimate", "Std. Error", "z value", "Pr(>|z|)", ""], rows, notes
