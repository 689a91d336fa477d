"""What a call is to fit: its rows, and what names them."""

from dataclasses import dataclass, replace
from typing import Any

from manyfit._base.types import Floats
from manyfit._native.rows import Rows
from manyfit._problem.keys import Labels
from manyfit._problem.terms import Design, Term
from manyfit._problem.window_bounds import WindowGroups, Windows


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
    error_cov: "Floats | None" = None  # of generalised least squares, whose rows are a copy

    def without_rows(self) -> "Problem":
        groups = self.rows.groups
        rows = Rows.absent(None if groups is None else len(groups.start), self.rows.batch)
        return replace(
            self, rows=rows, windows=self.windows and WindowGroups(self.windows.group_of_row), error_cov=None
        )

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
    def names(self) -> tuple[str, ...]:
        columns = self.column_names or tuple(f"x{j}" for j in range(len(self.tolerance)))
        return ("Intercept", *columns) if self.intercept else columns

    @property
    def terms(self) -> tuple[Term, ...]:
        if self.design is not None:
            return self.design.terms
        names = self.names[self.intercept :]
        return tuple(Term(name, range(j, j + 1), frozenset([str(j)])) for j, name in enumerate(names))
