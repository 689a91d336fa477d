"""The code of one factor, with all that it needs to be evaluated again on new rows."""

import copy
import pickle
import re
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.caller import callers_names
from manyfit._base.plain_data import Exact, can_be_saved
from manyfit._base.tape import Tape
from manyfit._problem.formula.code.alignment import RowAlignment
from manyfit._problem.formula.code.as_factor import AsFactor
from manyfit._problem.formula.code.calls import Trace
from manyfit._problem.formula.code.column_types import ColumnType, as_series
from manyfit._problem.formula.code.compiling import CONSTANTS, ROWS, SLICES, compiled
from manyfit._problem.formula.code.evaluation import Evaluation
from manyfit._problem.formula.code.functions import BUILT_IN
from manyfit._problem.formula.code.introspection import series_within
from manyfit._problem.formula.code.narrow_floats import NarrowFloats
from manyfit._problem.formula.code.values import kind_of
from manyfit._problem.formula.factors import Groups
from manyfit._problem.frames import Frame
from manyfit._problem.series import Column

# What to say in place of a message from inside NumPy or pandas, by a phrase of it.
_CAUSES = {
    "truth value of": "it needs one truth value where there is one for each row; write &, | and ~ for and, or and not, "
    "ifelse(test, a, b) for a choice, and pmin() or pmax() for the lesser or greater of two",
    "ufunc": "a function got values of a type that it does not take, such as text for numbers",
    "broadcast": "it combines values that are not of the same rows",
    **dict.fromkeys(
        ("used as indices", "are valid indices"),
        "positions must be integers, which count from 0; write them as in table[k.astype(int)]",
    ),
    "multiple values for argument 'degree'": "it takes one column; for a surface, write poly(x, 2) * poly(z, 2)",
    "read-only": "it writes to its column; work on a copy",
}


class Outcome(NamedTuple):
    value: Any
    trace: Trace


@dataclass
class Expression:
    text: str
    code: str  # Python, with aliases for the columns, and with ^ for a power unless it stands between booleans
    aliases: dict[str, tuple[str, bool]]  # to the column, and whether it is taken as labels
    level_column: str | None  # if it is C(column, ...), which new rows can go through without running any code
    captured: dict[str, Any]
    states: dict[str, Any] = field(default_factory=dict)  # of transforms, by the text of each call
    tape: Tape = field(default_factory=Tape)
    types: dict[str, ColumnType] = field(default_factory=dict)  # by alias
    borrowed: list[str] = field(default_factory=list)  # the caller's names whose values could not be stored
    trusted: bool = True
    modules: dict[str, str] = field(default_factory=dict)  # stored by name, and imported only when trusted

    @property
    def variables(self) -> list[str]:
        return [column for column, _ in self.aliases.values()]

    @property
    def meaning(self) -> Hashable:
        """The same however it was spelled; for a column alone, its name."""
        return self.aliases[self.code][0] if self.code in self.aliases else (self.code, *self.variables)

    @property
    def oldest_version(self) -> int:
        """Of the format. The first evaluates code in its own way."""
        return 2 if self.level_column is None else 1

    def may_differ_from(self, other: "Expression") -> bool:
        """For the same code."""
        return False

    def copied(self, *, unlearnt: bool) -> "Expression":
        """One whose runs leave this one as it is."""
        if unlearnt:
            return replace(self, states={}, tape=Tape())
        return replace(self, states=copy.deepcopy(self.states), tape=Tape(self.tape.entries))

    def state(self) -> dict[str, Any]:
        """Plain data. Modules are kept by name, and functions not at all."""
        modules = {name: value.__name__ for name, value in self.captured.items() if isinstance(value, ModuleType)}
        values = {name: value for name, value in self.captured.items() if can_be_saved(value)}
        series = {
            name: parts
            for name, value in self.captured.items()
            if isinstance(value, pd.Series) and can_be_saved(parts := [value.to_numpy(), value.index.to_numpy()])
        }
        kept = {name: getattr(self, name) for name in ("text", "code", "aliases", "level_column", "states")}
        return kept | {
            "compared": [],
            "tape": self.tape.entries,
            "values": Exact(values),
            "series": series,
            "types": {alias: own if can_be_saved(own) else ColumnType(own.kind) for alias, own in self.types.items()},
            "modules": modules | self.modules,
            "borrowed": sorted({*self.borrowed, *self.captured} - {*modules, *values, *series}),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], trust: bool) -> "Expression":
        same = ("text", "code", "aliases", "level_column", "states", "borrowed", "modules")
        series = {name: pd.Series(values, index) for name, (values, index) in state.get("series", {}).items()}
        return cls(
            **{name: state[name] for name in same},
            captured=state["values"] | series,
            tape=Tape(state["tape"]),
            types={alias: ColumnType._make(own) for alias, own in state.get("types", {}).items()},
            trusted=trust,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        functions = {name: value for name, value in self.captured.items() if callable(value) and _pickles(value)}
        state = self.state()
        return type(self).from_state, (state | {"values": state["values"].value}, self.trusted), (functions, self.types)

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, ColumnType]]) -> None:
        functions, self.types = state
        self.captured |= functions
        self.borrowed = [name for name in self.borrowed if name not in functions]

    def evaluate(self, data: Frame, groups: Groups) -> Outcome:
        names = self._callers_names()
        try:
            with np.errstate(all="ignore"), self.tape.running():
                return self._run(names, data, groups)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(f"could not evaluate {self.text} in the formula: {_cause(error)}") from error

    def _callers_names(self) -> dict[str, Any]:
        if not self.trusted:
            raise ValueError(
                f"{self.text} in the stored formula is code; if you trust the file, use load(path, trust=True)"
            )
        known = callers_names() if self.borrowed else {}
        if absent := [name for name in self.borrowed if name not in known]:
            raise ValueError(
                f"{self.text} uses {absent[0]}, which was not stored with the fit; define it where this is called"
            )
        modules = {name: import_module(module) for name, module in self.modules.items()}
        return self.captured | modules | {name: known[name] for name in self.borrowed}

    def _typed(self, alias: str, column: Column) -> Any:
        series = as_series(column)
        if alias in self.types:
            return self.types[alias].convert(series, f"column {column.name!r}")
        if series.dtype != object or series.notna().any():
            self.types[alias] = ColumnType.of(series)
        return series

    def _run(self, names: dict[str, Any], data: Frame, groups: Groups) -> Outcome:
        alignment = RowAlignment(len(data), data.index, series_within(names.values()))
        columns = {
            alias: data[name] if as_labels else alignment.labelled(self._typed(alias, data[name]))
            for alias, (name, as_labels) in self.aliases.items()
        }
        visits = Counter[str]()
        rows = Evaluation(alignment, self.states, visits, groups)
        narrow = [
            (columns[alias], data[name].dtype)
            for alias, (name, as_labels) in self.aliases.items()
            if not as_labels and data[name].dtype.char in "ef" and kind_of(columns[alias]) == "numbers"
        ]
        rows.narrow = NarrowFloats(narrow)
        constants = Evaluation(RowAlignment(-1, None), self.states, visits, groups)
        value = eval(compiled(self.code), BUILT_IN | names | columns | SLICES | {ROWS: rows, CONSTANTS: constants})
        if isinstance(value, dict) and not hasattr(value, "__wrapped__"):
            value = {key: rows.rows.as_rows(rows.unwrapped(own)) for key, own in value.items()}
        return Outcome(value if isinstance(value, AsFactor) else rows.rows.as_rows(value), rows.trace)


def _cause(error: Exception) -> str:
    message = re.sub(r"^(\w+\.<locals>\.|_)(?=\w+\(\))", "", str(error)).replace("if_else()", "ifelse()")
    if isinstance(error, RecursionError):
        return "it is too long or too deeply nested; compute it as a column"
    own_words = next((cause for phrase, cause in _CAUSES.items() if phrase in message), None)
    return own_words or (message if type(error) in (TypeError, ValueError) else f"{type(error).__name__}: {message}")


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
