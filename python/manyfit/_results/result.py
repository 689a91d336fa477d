"""What every estimator returns: a batch of fits that can be selected from, tabled, summarised and saved."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np

from manyfit._base.options import describe
from manyfit._base.plain_data import State, checked, conform, require
from manyfit._base.status import ABOVE_EVERY_STATUS
from manyfit._base.types import Array, Shape, frozen
from manyfit._output.tables import Column, Flat, by_fit
from manyfit._output.text import as_text
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.index import Index
from manyfit._results.fields import FIT, ROW, TERM
from manyfit._results.labelled import Labelled

_DEFAULT_TABLE = ("coef", "se", "p", "nobs", "r2", "status")
_TABLE_DIMS = ((FIT,), (FIT, TERM))


class Result(Labelled):
    _GLANCE: ClassVar[tuple[str, ...]]
    _KIND: ClassVar[str]  # its name in a file
    _NEWEST_VERSION: ClassVar[int] = 2  # of the format, for that kind

    @property
    def shape(self) -> Shape:
        """The batch shape ``S``; ``()`` for one fit."""
        return self._index.shape

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the ``k`` coefficients; for a scan, those of its candidates."""
        return self._index.names

    @property
    def keys(self) -> dict[str, Array]:
        """Each key's name and its value for each group; empty without ``by``."""
        return {name: frozen(labels) for name, labels in self._index.keys.items()}

    def __getitem__(self, where: Any) -> Self:
        return self._take(*self._index.select(where))

    def group(self, key: Any) -> Self:
        """The fit of one group, or its fits if there are windows or several responses. A compound key is a tuple."""
        return self[self._index.find_group(key)]

    def response(self, name: Any) -> Self:
        """The fit of one response, or its fits if there are groups or windows.

        It selects by the label in the ``response`` column of a table: the name, or for an array the position in ``y``.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols("a + b ~ x", {"x": [0, 1, 2], "a": [1, 3, 5], "b": [2, 1, 0]})
        >>> fit.response("b").coef.round(6).tolist()
        [2.0, -1.0]
        """
        where = self._index.find_response(name)
        return self if where is ... else self[where]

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

    def glance(self, *, backend: Any = None) -> Any:
        """A frame with a row per fit: what identifies it, as in `tidy`, and then its counts and measures of fit.

        Examples
        --------
        >>> import manyfit as mf
        >>> fit = mf.ols([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
        >>> fit.glance()["r2"].round(3).tolist()
        [0.797]
        """
        return self._frame(by_fit(self._index, self._glance_columns(), threads=self._threads), backend)

    def _glance_columns(self) -> dict[str, Column]:
        return {name: self._column(name) for name in self._GLANCE}

    def table(self, *fields: str, terms: Any = None, backend: Any = None) -> Any:
        """A wide frame with a row per fit, to join back to the data or to write out.

        The first columns identify the fit as in `tidy`, and a window with ``on`` has its time too. ``status`` is in
        words, and what is missing is null.

        Parameters
        ----------
        *fields : str
            A field with a value for each fit gives a column of its name. One with a value for each coefficient gives
            ``coef_Intercept``, ``coef_x`` and so on. Windows also have ``fitted``, ``resid`` and ``forecast``. By
            default ``coef``, ``se``, ``p``, ``nobs``, ``r2`` and ``status``, as far as the result has them.
        terms, backend
            As in `tidy`.

        Examples
        --------
        >>> import manyfit as mf
        >>> data = {"x": [1, 2, 3, 4, 1, 2, 3], "y": [2, 4, 5, 9, 3, 2, 2], "g": list("aaaabbb")}
        >>> mf.ols("y ~ x", data, by="g").table("coef", "r2", "status", terms="x").round(2)
           g  coef_x    r2 status
        0  a     2.2  0.93     OK
        1  b    -0.5  0.75     OK
        """
        offered = [name for name in self._fields if self._dims(name) in _TABLE_DIMS]
        for name in fields:
            if not isinstance(name, str) or name not in (
                *offered,
                *(own for own in self._fields if self._dims(own) == (ROW,)),
            ):
                raise ValueError(
                    f"each field must be one of {', '.join(offered)}, as an argument of its own; got {describe(name)}"
                )
        wanted = dict.fromkeys(fields) or self._default_table()
        return self._frame(self._wide([*wanted], terms), backend, nulls=True)

    def _default_table(self) -> list[str]:
        return [name for name in _DEFAULT_TABLE if name in self._fields and self._dims(name) in _TABLE_DIMS]

    def _default_variables(self) -> list[str]:
        names = self._default_table()
        at = names.index("p") if "p" in names else len(names)
        return [*names[:at], *["t"] * ("p" in names and "t" in self._fields), *names[at:]]

    def _wide(self, fields: list[str], terms: Any) -> Flat:
        names = self.names if self._term_axis is not None else ()
        places = range(len(names)) if terms is None else self._term_places(terms)
        columns: dict[str, Column] = {}
        for field in fields:
            for name, column in self._wide_columns(field, [(names[j], j) for j in places]):
                if name in columns:
                    raise ValueError(f"two columns would be named {name!r}; keep one of them by its position in terms")
                columns[name] = column
        return by_fit(self._index, columns, with_times=True, threads=self._threads)

    def _wide_columns(self, field: str, terms: list[tuple[str, int]]) -> list[tuple[str, Column]]:
        if self._dims(field) == (ROW,):
            return [(field, Column(self._index.by_fit(lambda: getattr(self, field), field)))]
        values = getattr(self, field)
        if TERM in self._dims(field):
            return [(f"{field}_{name}", Column(values[..., j])) for name, j in terms]
        return [(field, Column.of_status(values) if field == "status" else Column(values))]

    def save(self, path: Any) -> None:
        """Write the fits, without their rows, to an .npz file for `load`. It is replaced whole or not at all.

        Examples
        --------
        >>> import tempfile
        >>> import manyfit as mf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mf.ols([0, 1, 2], [1, 3, 5]).save(f"{folder}/fit.npz")
        ...     loaded = mf.load(f"{folder}/fit.npz")
        >>> loaded.coef.round(6).tolist()
        [1.0, 2.0]
        """
        from manyfit._output import archive

        archive.write(path, self._KIND, self._oldest_version(), self._state())

    def _oldest_version(self) -> int:
        """Of the format, that holds this result."""
        return self._NEWEST_VERSION

    def _state(self) -> State:
        fields = {
            name.lstrip("_"): np.asarray(value) if self._declared[name].dims and value is not None else value
            for name, value in self._held.items()
            if name in self._declared
        }
        return self._index.state() | self._parts_state() | ({"fields": fields} if fields else {})

    def _parts_state(self) -> State:
        return {}

    @classmethod
    def _from_state(cls, state: State, trust: bool) -> Self:
        index = cls._index_from(state, trust)
        return cls(index, **cls._fields_from(state.get("fields", {}), index), **cls._parts_from(state, index, trust))

    @classmethod
    def _index_from(cls, state: State, trust: bool) -> Index:
        return FitIndex.from_state(state, trust)

    @classmethod
    def _parts_from(cls, state: State, index: Any, trust: bool) -> dict[str, Any]:
        return {}

    @classmethod
    def _known_sizes(cls, index: Any) -> dict[str, int]:
        """Of dimensions. The others must only agree from field to field."""
        return {TERM: len(index.names)}

    @classmethod
    def _fields_from(cls, saved: State, index: Index) -> dict[str, Any]:
        fields, sizes = {}, cls._known_sizes(index)
        for name, field in cls._declared.items():
            if field.compute is not None:
                continue
            value = saved.get(name.lstrip("_"))
            if not field.dims:
                conform(value, field.kind, name)
            elif value is not None:
                found = np.shape(value)[len(index.shape) :]
                axes = [sizes.setdefault(dim, size) for dim, size in zip(field.dims[1:], found, strict=True)]
                bound = ABOVE_EVERY_STATUS if name == "status" else None
                value = checked(value, (*index.shape, *axes), field.kind, bound)
            else:
                require(field.optional, f"there is no {name}")
            fields[name] = value
        return fields


class Unsplit(Result):
    """To NumPy it is one object, although its fits can be selected: a scan may have many millions."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if dtype is not None and np.dtype(dtype) != object:
            raise TypeError(f"a {type(self).__name__} is not an array of numbers; use one of its fields")
        return np.fromiter([self], object, 1).reshape(())
