"""What the rest of the package knows of a formula."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from manyfit._problem.columns import Columns
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels

if TYPE_CHECKING:
    from manyfit._problem.frames import Frame


class Term(NamedTuple):
    name: str
    columns: range  # of X, which has none for the intercept
    factors: frozenset[str]
    unbalanced: frozenset[str] = frozenset()  # its factors whose contrasts do not sum to zero


class Design(Protocol):
    """Makes the columns of X again from new rows."""

    @property
    def formula(self) -> str: ...

    @property
    def intercept(self) -> bool: ...

    @property
    def names(self) -> tuple[str, ...] | None: ...

    @property
    def terms(self) -> tuple[Term, ...]: ...

    @property
    def variables(self) -> list[str]: ...

    @property
    def levels(self) -> dict[str, Labels]: ...

    @property
    def oldest_version(self) -> int: ...

    def columns(self, data: "Frame", groups: Callable[[], list[Key] | None]) -> Columns: ...

    def state(self) -> dict[str, Any]: ...

    @property
    def has_seen_no_row(self) -> bool: ...

    def without_rows(self) -> "Design": ...

    def differences(self, other: "Design") -> list[str]: ...

    def under_other_rules(self, other: "Design") -> list[str]: ...
