"""Evaluates the Python code in a factor, the same way for every library and again for new rows."""

import ast
import pickle
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from manyfit._base.caller import caller
from manyfit._base.plain_data import encode
from manyfit._base.tape import Tape
from manyfit._base.types import Array, read_only
from manyfit._problem.formula.names import Names
from manyfit._problem.formula.states import run
from manyfit._problem.formula.transforms import BUILT_IN
from manyfit._problem.frames import Frame
from manyfit._problem.series import Column


@dataclass
class Expression:
    text: str
    code: str  # with aliases for the columns
    aliases: dict[str, tuple[str, bool]]  # to the column, and whether C() takes it as it is
    compared: list[str]
    level_column: str | None  # if it is C(column, ...), which new rows can go through without running any code
    captured: dict[str, Any]
    states: dict[str, Any] = field(default_factory=dict)  # of Formulaic's transforms
    tape: Tape = field(default_factory=Tape)
    borrowed: list[str] = field(default_factory=list)  # the caller's names whose values could not be stored
    trusted: bool = True
    _modules: dict[str, str] = field(default_factory=dict)  # stored by name, and imported only when trusted

    @classmethod
    def read(cls, text: str, data: Frame, scope: Mapping[str, Any]) -> "Expression":
        names, level_column = Names(text, data, scope), None
        match names.tree.body:
            case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=alias), *_]) if alias in names.aliases:
                level_column = names.aliases[alias][0]
        return cls(text, ast.unparse(names.tree), names.aliases, names.compared, level_column, names.captured)

    def state(self) -> dict[str, Any]:
        """Plain data. Modules are kept by name, and functions not at all."""
        modules = {name: value.__name__ for name, value in self.captured.items() if isinstance(value, ModuleType)}
        values = {name: value for name, value in self.captured.items() if _is_plain(value)}
        borrowed = sorted({*self.borrowed, *self.captured} - {*modules, *values})
        kept = {name: getattr(self, name) for name in ("text", "code", "aliases", "compared", "level_column", "states")}
        return kept | {
            "tape": self.tape.entries,
            "values": values,
            "modules": modules | self._modules,
            "borrowed": borrowed,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], trust: bool) -> "Expression":
        same = {
            name: state[name] for name in ("text", "code", "aliases", "compared", "level_column", "states", "borrowed")
        }
        return cls(**same, captured=state["values"], tape=Tape(state["tape"]), trusted=trust, _modules=state["modules"])

    def __reduce__(self) -> tuple[Any, ...]:
        functions = {name: value for name, value in self.captured.items() if callable(value) and _pickles(value)}
        return Expression.from_state, (self.state(), self.trusted), functions

    def __setstate__(self, functions: dict[str, Any]) -> None:
        self.captured |= functions
        self.borrowed = [name for name in self.borrowed if name not in functions]

    @property
    def variables(self) -> list[str]:
        return [column for column, _ in self.aliases.values()]

    def _scope(self) -> dict[str, Any]:
        if not self.trusted:
            raise ValueError(
                f"{self.text} in the stored formula is code; if you trust the file, use load(path, trust=True)"
            )
        frame = caller()[0]
        known = ChainMap(dict(frame.f_locals), frame.f_globals) if self.borrowed else ChainMap()
        if absent := [name for name in self.borrowed if name not in known]:
            raise ValueError(
                f"{self.text} uses {absent[0]}, which was not stored with the fit; define it where this is called"
            )
        modules = {name: import_module(module) for name, module in self._modules.items()}
        return BUILT_IN | self.captured | modules | {name: known[name] for name in self.borrowed}

    def evaluate(self, data: Frame) -> "tuple[Any, Array | None]":
        """The value, and the rows where a comparison met a missing value and so gave a false answer."""
        scope = self._scope()
        columns = {alias: data[name] if raw else as_series(data[name]) for alias, (name, raw) in self.aliases.items()}
        try:
            with np.errstate(all="ignore"), self.tape.running():
                value = run(self.code, scope | columns, self.states)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(
                f"could not evaluate {self.text} in the formula: {type(error).__name__}: {error}"
            ) from error
        gaps = np.logical_or.reduce([pd.isna(np.asarray(columns[alias])) for alias in self.compared])
        return value, gaps if gaps.any() else None


def _is_plain(value: Any) -> bool:
    try:
        encode(value, [])
    except TypeError:
        return False
    return True


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def as_series(column: Column) -> Any:
    """Numbers as float64 and times in nanoseconds, so that results depend on neither library nor storage."""
    if column.kind in ("number", "boolean"):
        values = column.floats()
        return pd.Series(
            values > 0 if column.kind == "boolean" and not np.isnan(values).any() else read_only(values.view()),
            copy=False,
        )
    series = pd.Series(column.values()).infer_objects()
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("date", "datetime"):
        series = pd.to_datetime(series)
    if series.dtype.kind in "Mm":
        try:
            series = series.dt.as_unit("ns")
        except ValueError:  # beyond the years 1677 to 2262
            series = series.dt.as_unit("us")
        zone = getattr(column.original.dtype, "time_zone", None)
        return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)
    numeric = pd.api.types.infer_dtype(series) in ("integer", "floating", "decimal", "mixed-integer-float")
    return (
        pd.Series(column.floats())
        if numeric and column.kind == "object"
        else series.astype(float)
        if numeric
        else series
    )
