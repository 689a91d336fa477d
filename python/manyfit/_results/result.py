"""What every result with fits in it shares: its shape, its names and keys, selecting fits, and showing itself."""

from collections.abc import Iterator
from typing import Any, Self

from manyfit._base.types import Array, Shape, frozen
from manyfit._output.report import Report, as_html, as_text
from manyfit._problem.fit_index import Selection

_TERMS_SHOWN = 40


class Batch:
    _selection: Selection

    @property
    def shape(self) -> Shape:
        """The batch shape ``S``; ``()`` for one fit."""
        return self._selection.shape

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the ``k`` coefficients."""
        return self._selection.problem.names

    @property
    def keys(self) -> dict[str, Array]:
        """Each key's name and its value for each group; empty without ``by``."""
        return {name: frozen(labels) for name, labels in self._selection.keys.items()}

    def __getitem__(self, index: Any) -> Self:
        raise NotImplementedError

    def group(self, key: Any) -> Self:
        """The fit of one group, or its fits if there are windows or several responses. A compound key is a tuple."""
        return self[self._selection.find_group(key)]

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single fit has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return True

    def _require_one(self, what: str) -> None:
        if self.shape:
            raise ValueError(f"{what} is for one fit, and this is a batch of shape {self.shape}; use fit[i].{what}()")

    def summary(self) -> str:
        """A table like R's for one fit, and a short digest for a batch."""
        return as_text(self._report(None))

    def __repr__(self) -> str:
        return str(as_text(self._report(_TERMS_SHOWN)))

    def _repr_html_(self) -> str:
        return as_html(self._report(_TERMS_SHOWN))

    def _report(self, most_terms: int | None) -> Report:
        raise NotImplementedError
