"""How a result declares a field: once, with its dimensions."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar, overload

from manyfit._base.types import frozen

# The dimensions that all results share. A field may name others of its own after the first.
FIT = "fit"  # the batch shape S
TERM = "term"  # the k coefficients, or the combinations or terms that a record tests; a result may have no such axis
ROW = "row"  # the shape of y, or of the predictions

_T = TypeVar("_T")


class Field(Generic[_T]):
    """A read-only attribute that is either given when the result is made, or computed on first use."""

    def __init__(
        self,
        dims: tuple[str, ...],
        doc: str | None,
        compute: Callable[[Any], _T] | None = None,
        kind: Any = float,
        optional: bool = False,
    ) -> None:
        self.dims = dims  # none for a value that all the fits have in common
        self.compute = compute
        self.kind = kind  # the dtype of a given array, or the layout in a file of a common value
        self.optional = optional  # whether it may be None
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...
    @overload
    def __get__(self, result: object, owner: type) -> _T: ...
    def __get__(self, result: Any, owner: type) -> Any:
        """Python asks only while the result's own dictionary lacks the name."""
        if result is None:
            return self
        if self.compute is None:
            return None
        value = result.__dict__[self.name] = frozen(self.compute(result))
        return value


def derived(*dims: str) -> Callable[[Callable[[Any], _T]], Field[_T]]:
    """Makes a field of a method. A selection of fits, a pickle or a file computes it again."""
    return lambda compute: Field(dims, compute.__doc__, compute)


def stored(*dims: str, doc: str | None = None, dtype: Any = float, optional: bool = False) -> Field[Any]:
    """An array that the result is made with. It is selected from, pickled and saved."""
    return Field(dims, doc, kind=dtype, optional=optional)


def common(layout: Any, *, doc: str | None = None) -> Field[Any]:
    """Plain data that is the same for all the fits. The layout is as in `manyfit._base.plain_data`."""
    return Field((), doc, kind=layout)
