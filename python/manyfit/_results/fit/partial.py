"""What ``ols(only=...)`` returns: a `Fit` with a few members, and no triangles to give the others."""

import re
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from manyfit._base.plain_data import Named, State, checked, conform, require
from manyfit._base.status import ABOVE_EVERY_STATUS
from manyfit._base.types import Array, Integers, frozen, take_fits
from manyfit._output.report import Report, counted, number, p_value
from manyfit._output.summary import Table, summarise
from manyfit._output.tables import Column
from manyfit._problem.fit_index import FitIndex
from manyfit._results.fit import Fit
from manyfit._results.foreign_names import missing_member
from manyfit._solve.members import ALWAYS, BY_FIT, BY_ROW, BY_TERM

_TABLE_ORDER = (*BY_TERM, "nobs", *BY_FIT, *BY_ROW, "status")
_HEADINGS = {"coef": "Estimate", "se": "Std. Error", "t": "Statistic", "p": "p-value", "log10p": "log10(p)"}


class NotComputedError(ValueError, AttributeError):
    """Both, so that ``hasattr`` can ask what there is."""


class PartialFit(Fit):
    _members: dict[str, Array]  # each starts with S
    _errors_name: str  # of the covariance, without the counts that differ from fit to fit

    _KIND = "partial_fit"
    _threads = 0

    def __init__(self, index: FitIndex, /, **held: Any) -> None:
        super().__init__(index, **held)
        for name, values in self._members.items():
            shown = np.moveaxis(values, 0, index.problem.row_axis or 0) if name in BY_ROW and index.is_whole else values
            if name != "status":  # which is widened on first use
                self.__dict__[name] = frozen(shown)

    @classmethod
    def _of(cls, fit: Fit, wanted: list[str]) -> Self:
        members = {name: np.asarray(getattr(fit, name)) for name in (*wanted, "nobs")} | {"status": fit._flags()}
        members |= {name: fit._index.by_fit(members[name].view, name) for name in wanted if name in BY_ROW}
        return cls(
            fit._index,
            _members=members,
            _threads=fit._threads,
            _errors_name=re.sub(r" \(.*?\)", "", fit._errors.description()),
        )

    @classmethod
    def _joined(cls, index: FitIndex, parts: "list[PartialFit]", axis: int) -> Self:
        members = {name: np.concatenate([part._members[name] for part in parts], axis) for name in parts[0]._members}
        return cls(index, _members=members, _errors_name=parts[0]._errors_name)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in ("_estimate", "_errors") and not hasattr(type(self), name):
                raise missing_member(self, name)
            if name.startswith("_"):
                raise self._lacks("this needs the whole fit", "leave only out")
            can_be_named = name in (*BY_TERM, *BY_FIT) or (name in BY_ROW and self._index.problem.windows is not None)
            raise self._lacks(f"{name} was not computed", "add it to only" if can_be_named else "leave only out")

    def _lacks(self, what: str, advice: str) -> NotComputedError:
        return NotComputedError(f"{what}, since the fit was made with only={self._only!r}; {advice}")

    @property
    def _only(self) -> tuple[str, ...]:
        return tuple(name for name in self._default_table() if name not in ALWAYS)

    def _flags(self) -> Array:
        return self._members["status"]

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        return {"_members": {name: take_fits(values, self.shape, positions) for name, values in self._members.items()}}

    # Tables

    def _default_table(self) -> list[str]:
        return [name for name in _TABLE_ORDER if name in self._members]

    def _default_variables(self) -> list[str]:
        return self._default_table()

    def _tidy_columns(self) -> dict[str, Column]:
        return self._term_column() | {name: self._column(name) for name in self._TIDY if name in self._members}

    def _glance_columns(self) -> dict[str, Column]:
        return {name: self._column(name) for name in self._GLANCE if name in self._members}

    def _without_p_values(self) -> ValueError:
        return self._lacks("adjust needs p, which was not computed", "add it to only")

    # Printing

    def _report(self, most_terms: int | None) -> Report:
        if self.shape and "coef" not in self._members:
            return summarise(self._title, self._model, self, self._index, ([""] * 2, [], self._shared_notes()))
        return super()._report(most_terms)

    def _table(self, names: tuple[str, ...]) -> Table:
        shown = [name for name in BY_TERM if name in self._members]
        rows = [[term, *(_cell(name, self._members[name][j]) for name in shown), ""] for j, term in enumerate(names)]
        numbers = [f"{name} {_cell(name, self._members[name])}" for name in self._only if name not in BY_TERM]
        note = ", ".join([counted(self.nobs, "row"), *numbers])
        return ["", *map(_HEADINGS.__getitem__, shown), ""], rows, [note]

    def _shared_notes(self) -> list[str]:
        errors = [f"Standard errors: {self._errors_name}"] if self._errors_name else []
        return [*errors, f"Computed only: {', '.join((*self._only, *ALWAYS))}"]

    # Files

    def _oldest_version(self) -> int:
        return self._NEWEST_VERSION

    def _parts_state(self) -> State:
        return {"members": self._members, "cov": self._errors_name}

    @classmethod
    def _parts_from(cls, state: State, index: FitIndex, trust: bool) -> dict[str, Any]:
        conform(state, {"members": Named(np.ndarray), "cov": str}, "the fit")
        saved, shape = dict(state["members"]), index.shape
        members = {
            "nobs": checked(saved.pop("nobs"), shape, np.int64),
            "status": checked(saved.pop("status"), shape, np.uint16, ABOVE_EVERY_STATUS),
        }
        offered = (*BY_TERM, *BY_FIT, *(() if index.problem.windows is None else BY_ROW))
        for name, values in saved.items():
            require(name in offered, f"a fit has no member {name!r}")
            members[name] = checked(values, (*shape, len(index.names)) if name in BY_TERM else shape, float)
        return {"_members": members, "_errors_name": state["cov"]}


def _cell(name: str, value: Any) -> str:
    return p_value(value) if name in ("p", "f_p") else number(value, 6 if name == "coef" else 4)
