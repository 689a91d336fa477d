"""One factor of a formula: from a frame to numbers or to labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.types import Array
from manyfit._problem.arrays import DEFAULT_TOLERANCE, float_array
from manyfit._problem.formula.expression import Expression
from manyfit._problem.formula.levels import Observed
from manyfit._problem.formula.parsing import ParsedFactor
from manyfit._problem.formula.transforms import AsFactor
from manyfit._problem.frames import Frame, wrap
from manyfit._problem.series import Column


class Numbers(NamedTuple):
    names: list[str]
    values: Any  # (n,) or (n, columns); an array or an ArrowColumn
    gaps: "Array | None"
    tolerance: float
    redundant: int | None = None  # if the columns span the constant, the one to leave out


class Categories(NamedTuple):
    observed: Observed
    declared: AsFactor  # without its data
    is_bare_text: bool  # neither in C() nor of a categorical dtype


class Factor:
    def __init__(self, text: str, expression: Expression | None) -> None:
        self.text, self.expression = text, expression
        self.variables = [text] if expression is None else expression.variables

    @classmethod
    def read(cls, parsed: ParsedFactor, data: Frame, scope: Mapping[str, Any]) -> "Factor":
        return cls(parsed.text, Expression.read(parsed.text, data, scope) if parsed.is_code else None)

    def evaluate(self, data: Frame, threads: int, *, categorical: bool | None = None) -> Numbers | Categories:
        """`categorical` is what it must be; None lets the values decide."""
        value: Any
        if self.expression is None:
            value, gaps = data[self.text], None
        elif categorical and self.expression.level_column is not None:
            value, gaps = data[self.expression.level_column], None
        else:
            value, gaps = self.expression.evaluate(data)
        sources = [data[name] for name in self.variables]
        tolerance = max([DEFAULT_TOLERANCE, *(column.tolerance for column in sources)])
        declared = value if isinstance(value, AsFactor) else None
        metadata = getattr(value, "__formulaic_metadata__", None)
        value = getattr(value, "__wrapped__", value) if declared is None else declared.data
        if declared is None and (isinstance(value, dict | pd.DataFrame) or len(getattr(value, "shape", ())) == 2):
            return self._several(value, metadata, len(data), gaps, tolerance)

        column = value if isinstance(value, Column) else self._as_column(value, len(data))
        if categorical is None:
            categorical = declared is not None or self._holds_labels(column)
        if not categorical:
            if declared is not None:
                raise ValueError(f"{self.text} is a factor, but a response must be numeric")
            self._refuse_times(column)
            values, mask = column.numbers()
            return Numbers(
                [self.text], values, mask if gaps is None else gaps if mask is None else mask | gaps, tolerance
            )

        observed = Observed(column.key(), threads)
        if gaps is not None:
            observed.codes[gaps] = -1
        labels = observed.labels
        if labels.dtype.kind == "f" and all(source.is_integer for source in sources) and (labels % 1 == 0).all():
            observed.labels = labels.astype(np.int64)  # they were floats only for the arithmetic
        bare = declared is None and column.kind != "category"
        return Categories(observed, (declared or AsFactor(None))._replace(data=None), bare)

    def _holds_labels(self, column: Column) -> bool:
        if column.kind != "object":
            return column.kind in ("text", "category")
        values = column.values()
        inferred = pd.api.types.infer_dtype(values)
        if inferred.startswith("mixed") and inferred != "mixed-integer-float":
            column.numbers()  # numbers beside text; this names one
        return inferred in ("string", "bytes")

    def _refuse_times(self, column: Column) -> None:
        in_objects = column.kind == "object" and pd.api.types.infer_dtype(column.values()).startswith(("date", "time"))
        if column.kind == "time" or in_objects:
            raise TypeError(
                f"{self.text} holds dates or durations, which have no unit of their own; write days({self.text}) "
                f"for days (since 1970-01-01), or C({self.text}) for a factor"
            )

    def _as_column(self, value: Any, n: int) -> Column:
        self._check_shape(np.shape(value), n)
        return Column(wrap(pd.Series(value, copy=False), self.text), None, self.text)

    def _several(self, value: Any, metadata: Any, n: int, gaps: "Array | None", tolerance: float) -> Numbers:
        if isinstance(value, dict | pd.DataFrame):
            fields = [field for field in value if not str(field).startswith("__")]
            matrix = np.array([self._as_column(value[field], n).floats() for field in fields]).reshape(len(fields), n).T
        else:
            matrix = float_array(value, self.text)
            fields = list(getattr(metadata, "column_names", None) or getattr(value, "names", range(matrix.shape[1])))
            self._check_shape(matrix.shape[:1], n)
        spans = metadata is not None and metadata.spans_intercept
        names = [f"{self.text}[{field}]" for field in fields]
        return Numbers(names, matrix, gaps, tolerance, fields.index(metadata.drop_field) if spans else None)

    def _check_shape(self, got: tuple[int, ...], n: int) -> None:
        if got != (n,):
            raise ValueError(f"{self.text} must give a value for each of the {n} rows; got shape {got}")
