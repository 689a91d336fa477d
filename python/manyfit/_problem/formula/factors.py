"""One factor of a formula: from a frame to numbers or to labels."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.blocks import block_scope
from manyfit._base.types import Array, Integers
from manyfit._problem.arrays import DEFAULT_TOLERANCE, float_array
from manyfit._problem.formula.levels import FactorOptions, Observed
from manyfit._problem.formula.tokens import spelled
from manyfit._problem.frames import Frame
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels
from manyfit._problem.labels.times import has_calendar
from manyfit._problem.missing_rows import unusable_rows
from manyfit._problem.series import Column

if TYPE_CHECKING:
    from manyfit._problem.formula.code.calls import Trace
    from manyfit._problem.formula.code.expression import Expression

Groups = Callable[[], list[Key] | None]  # the keys of the call's `by`, read only if they are needed


def no_groups() -> None:
    return None


class Numbers(NamedTuple):
    names: list[str]
    values: Any  # (n,) or (n, columns), an array or an ArrowColumn; from a cube, (*batch, n, columns)
    gaps: "Array | None"
    tolerance: float
    redundant: int | None = None  # if the columns span the constant, the one to leave out
    trace: "Trace | None" = None  # of its code

    def missing(self) -> Array:
        """(n,): the rows that every fit lacks."""
        if np.ndim(self.values) > 2:
            is_whole = block_scope() is None  # or else another block may have any row
            columns = list(np.moveaxis(self.values, -1, 0))
            return unusable_rows(columns, None) if is_whole else np.zeros(self.values.shape[-2], bool)
        nan = np.isnan(np.asarray(self.values))
        nan = nan.any(axis=1) if nan.ndim == 2 else nan
        return np.asarray(nan if self.gaps is None else nan | self.gaps)

    def at(self, rows: "Integers | slice") -> Array:
        """As floats, with NaN for the gaps."""
        values = np.asarray(np.asarray(self.values)[rows], np.float64)
        return values if self.gaps is None else np.where(self.gaps[rows], np.nan, values.T).T


class Categories(NamedTuple):
    observed: Observed
    options: FactorOptions
    is_bare_text: bool  # neither in C() nor of a categorical dtype
    trace: "Trace | None" = None

    def missing(self) -> Array:
        return np.asarray(self.observed.codes < 0)

    def at(self, rows: Integers) -> Array:
        """The labels, with None for the gaps."""
        return np.asarray(
            np.append(self.observed.labels.values.astype(object), np.array([None]))[self.observed.codes[rows]]
        )


class Factor:
    def __init__(self, text: str, expression: "Expression | None") -> None:
        self.text, self.expression = text, expression
        self.variables = [text] if expression is None else expression.variables

    @property
    def spelling(self) -> str:
        """As it can be written within a call."""
        return spelled(self.text) if self.expression is None else self.text

    def copied(self, *, unlearnt: bool) -> "Factor":
        return Factor(self.text, self.expression and self.expression.copied(unlearnt=unlearnt))

    def evaluate(
        self, data: Frame, threads: int, groups: Groups = no_groups, *, categorical: bool | None = None
    ) -> Numbers | Categories:
        """`categorical` is what it must be; None lets the values decide."""
        expression = self.expression
        if expression is None or (categorical and expression.level_column is not None):
            column = data[self.text if expression is None else expression.level_column or ""]
            return self._read(column, None, [column], threads, categorical)
        value, trace = expression.evaluate(data, groups)
        # The labels that group a lag have no bearing on its values.
        names = [name for name, as_labels in expression.aliases.values() if not as_labels] or self.variables
        found = self._read_outcome(value, [data[name] for name in names], len(data), threads, categorical)
        return found._replace(trace=trace)

    def _read_outcome(
        self, value: Any, sources: list[Column], n: int, threads: int, categorical: bool | None
    ) -> Numbers | Categories:
        from manyfit._problem.formula.code.as_factor import AsFactor

        options = None
        if isinstance(value, AsFactor):
            value, options = value.data, value.options
        metadata = getattr(value, "__formulaic_metadata__", None)
        value = getattr(value, "__wrapped__", value)
        if options is None and (isinstance(value, dict | pd.DataFrame) or len(getattr(value, "shape", ())) == 2):
            return self._several(value, metadata, n, _coarsest(sources))
        if options is None and not categorical and getattr(value, "dtype", None) == np.float64 and value.shape == (n,):
            return Numbers([self.text], np.asarray(value), None, _coarsest(sources))
        column = value if isinstance(value, Column) else self._as_column(value, n)
        return self._read(column, options, sources, threads, categorical)

    def _read(
        self,
        column: Column,
        options: FactorOptions | None,
        sources: list[Column],
        threads: int,
        categorical: bool | None,
    ) -> Numbers | Categories:
        if categorical is None:
            categorical = options is not None or self._holds_labels(column)
        if not categorical:
            if options is not None:
                raise ValueError(f"{self.text} is a factor, but a response must be numeric, and so must an offset")
            self._refuse_times(column)
            return Numbers([self.text], *column.numbers(), _coarsest(sources))
        codes, labels = column.codes(threads)
        values = labels.values
        if values.dtype.kind == "f" and all(source.is_integer for source in sources) and (values % 1 == 0).all():
            labels = Labels(values.astype(np.int64))  # they were floats only for the arithmetic
        return Categories(
            Observed(codes, labels), options or FactorOptions(), options is None and column.kind != "category"
        )

    def _holds_labels(self, column: Column) -> bool:
        if column.kind != "object":
            return column.kind in ("text", "category")
        values = column.values()
        inferred = pd.api.types.infer_dtype(values)
        if inferred.startswith("mixed") and inferred != "mixed-integer-float" and not has_calendar(values):
            column.numbers()  # numbers beside text; this names one
        return inferred in ("string", "bytes")

    def _refuse_times(self, column: Column) -> None:
        inferred = pd.api.types.infer_dtype(column.values()) if column.kind == "object" else ""
        if (
            column.kind == "time"
            or inferred.startswith(("date", "time", "period"))
            or (inferred and has_calendar(column.values()))
        ):
            raise TypeError(
                f"{self.text} holds dates or durations, which have no unit of their own; write days({self.spelling}) "
                f"for days (since 1970-01-01), or C({self.spelling}) for a factor"
            )

    def _as_column(self, value: Any, n: int) -> Column:
        is_list = isinstance(value, list | tuple)
        if is_list and any(np.ndim(item) for item in value[:1]):
            raise ValueError(f"{self.text} gives a list of columns; write cbind(x, z) for several")
        self._check_shape((len(value),) if is_list else getattr(value, "shape", ()), n)
        return Column(pd.Series(value, copy=False), None, self.text)

    def _several(self, value: Any, metadata: Any, n: int, tolerance: float) -> Numbers:
        if isinstance(value, dict | pd.DataFrame):
            fields = [field for field in value if not str(field).startswith("__")]
            matrix = np.array([self._as_column(value[field], n).floats() for field in fields]).reshape(len(fields), n).T
        else:
            matrix = float_array(value, self.text)
            fields = list(getattr(metadata, "column_names", None) or getattr(value, "names", range(matrix.shape[1])))
            self._check_shape(matrix.shape[:1], n)
        spans = metadata is not None and metadata.spans_intercept
        names = [f"{self.text}[{field}]" for field in fields]
        return Numbers(names, matrix, None, tolerance, fields.index(metadata.drop_field) if spans else None)

    def _check_shape(self, got: tuple[int, ...], n: int) -> None:
        if got != (n,):
            raise ValueError(f"{self.text} must give a value for each of the {n} rows; got shape {got}")


def refuse_callers_rows(name: str, data: Frame, scope: Mapping[str, Any]) -> None:
    """For a term that uses no column. An array of the caller's would be the wrong rows in predict."""
    if len(getattr(scope.get(name), "shape", ())) == 1:
        raise ValueError(
            f"{data.argument} has no column {name!r}; to use your variable of that name, add it to the frame, so that "
            "new rows can have it too"
        )


def _coarsest(sources: list[Column]) -> float:
    """The tolerance of the rank rule."""
    return max([DEFAULT_TOLERANCE, *(column.tolerance for column in sources)])
