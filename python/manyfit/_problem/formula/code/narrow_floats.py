"""Code sees a float32 or float16 column as float64, where its 0.2 is 0.20000000298. These keep it the caller's 0.2."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from manyfit._problem.labels.matching import printed


class NarrowFloats:
    def __init__(self, columns: Sequence[tuple[Any, Any]] = ()) -> None:
        """Each series comes with the dtype that it was widened from."""
        self._columns = columns

    def _dtype_of(self, value: Any) -> Any:
        return next((dtype for column, dtype in self._columns if column is value), None)

    def in_precision_of(self, column: Any, constant: Any) -> Any:
        """A number, or a list of them, rounded as the column's were, if it is one of these. NumPy compares so too."""
        if (dtype := self._dtype_of(column)) is None:
            return constant
        if isinstance(constant, list | tuple):
            return [self.in_precision_of(column, own) for own in constant]
        is_held = isinstance(constant, float) and abs(constant) <= float(np.finfo(dtype).max)
        return float(dtype.type(constant)) if is_held else constant

    def as_printed(self, value: Any) -> Any:
        """One of these columns as the numbers that it prints as, for use as labels; anything else as it is."""
        if (dtype := self._dtype_of(value)) is None:
            return value
        codes, distinct = value.factorize()
        return pd.Series(np.append(printed(distinct.to_numpy().astype(dtype)), np.nan)[codes], value.index)
