"""What a call is to fit: its rows, and what names them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from manyfit._base.types import Integers
from manyfit._native.rows import Rows
from manyfit._problem.alignment import by_labels
from manyfit._problem.arrays import DEFAULT_TOLERANCE
from manyfit._problem.cubes.dimensions import Dimensions
from manyfit._problem.labels.labels import Labels
from manyfit._problem.terms import Design, Term
from manyfit._problem.window_bounds import WindowGroups, Windows


def named_labels(keys: dict[str, Labels], design: Design | None) -> list[tuple[str, Labels]]:
    """Those of the groups, and the levels of each factor."""
    return [*keys.items(), *({} if design is None else design.levels).items()]


@dataclass(slots=True)
class Problem:
    rows: Rows
    intercept: bool
    tolerance: list[float]  # of the rank rule, one per column of X
    column_names: tuple[str, ...] | None
    response_names: tuple[str, ...] | None
    keys: dict[str, Labels]
    row_axis: int | None  # of many responses; None for one response or a stack
    design: Design | None
    backend: str  # the library in which frames come back
    windows: Windows | WindowGroups | None = None
    counted_rows: "Integers | None" = None  # `row_counts`, once the rows themselves are gone
    has_numbered_columns: bool = False  # whether X was a frame with the labels 0, 1, 2, ..., which give no names
    dimensions: Dimensions | None = None  # of labelled arrays

    def without_rows(self) -> "Problem":
        groups = self.rows.groups
        rows = Rows.absent(None if groups is None else len(groups.start), self.rows.batch)
        windows = self.windows and WindowGroups(self.windows.group_of_row, self.windows.times)
        # The coordinates of the rows are those of the windows too.
        dimensions = self.dimensions and (self.dimensions if windows else self.dimensions.without_rows())
        return replace(self, rows=rows, windows=windows, counted_rows=self.row_counts, dimensions=dimensions)

    @property
    def y_row_axis(self) -> int | None:
        """Where arrays that are shaped like y have their rows; None for last."""
        labelled = None if self.dimensions is None else self.dimensions.y_row_axis
        return self.row_axis if labelled is None else labelled

    @property
    def row_counts(self) -> "Integers | None":
        """The rows of each group or window, or of every fit, missing ones included. None if they are not known."""
        if self.rows.y is None:
            return self.counted_rows
        return np.asarray(self.rows.n) if self.rows.groups is None else self.rows.groups.length

    def require_rows(self, what: str) -> None:
        if self.rows.y is None:
            raise ValueError(
                f"{what} needs the rows, which a loaded, unpickled or accumulated fit does not have; use predict"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        bare = self.without_rows()
        return Problem, tuple(getattr(bare, name) for name in self.__slots__)

    def __deepcopy__(self, memo: Any) -> "Problem":
        return self  # nothing in it changes, and a copy should keep its rows

    @property
    def predictors(self) -> int:
        """The columns of X."""
        return len(self.tolerance)

    @property
    def rank_tolerance(self) -> list[float]:
        """For each column of [1 X]."""
        return [DEFAULT_TOLERANCE, *self.tolerance]

    @property
    def names(self) -> tuple[str, ...]:
        columns = self.column_names or tuple(f"x{j}" for j in range(self.predictors))
        return ("Intercept", *columns) if self.intercept else columns

    def in_order(self, value: Any, argument: str, *, square: bool = False, slopes: bool = False) -> Any:
        """With an entry for each coefficient, or each of the `slopes`. Its labels may be their names, or X's own."""
        first, axes = self.intercept and slopes, self.dimensions and self.dimensions.predictors
        labels = axes.labels(axes.dims[0]) if axes else None
        aliases = None if labels is None else (*self.names[first : self.intercept], *map(str, labels.tolist()))
        return by_labels(value, self.names[first:], argument, square=square, aliases=aliases)

    @property
    def description(self) -> str:
        """Of the model, for a title."""
        return f"{len(self.names)} coefficient(s)" if self.design is None else self.design.formula

    @property
    def oldest_version(self) -> int:
        """Of the format, that holds it."""
        return 1 if self.design is None else self.design.oldest_version

    @property
    def terms(self) -> tuple[Term, ...]:
        if self.design is not None:
            return self.design.terms
        names = self.names[self.intercept :]
        return tuple(Term(name, range(j, j + 1), frozenset([str(j)])) for j, name in enumerate(names))
