"""What results and records share: declared fields, and the selections, tables and printing that follow from them."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from manyfit._base.options import check_flag, check_probability, describe
from manyfit._base.types import Array, Floats, Integers, frozen, take_fits
from manyfit._inference.adjustment import adjusted, read_adjustment
from manyfit._output.datasets import STATUS_ATTRS, Layout, Variable, make_dataset
from manyfit._output.frames import make_frame
from manyfit._output.html import as_html
from manyfit._output.report import Report
from manyfit._output.tables import Column, Flat, by_fit
from manyfit._output.text import as_text
from manyfit._problem.cubes.axes import Axes, Coordinate
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.index import Index
from manyfit._problem.labels.labels import objects
from manyfit._problem.term_names import find_places
from manyfit._results.fields import FIT, ROW, TERM, Field
from manyfit._results.foreign_names import missing_member

_MOST_SHOWN = 40  # terms, in a result's repr


class TermAxis(NamedTuple):
    column: str  # its name in a table
    labels: Sequence[str] | int  # or their number, if they are only numbered


class Labelled:
    """A subclass declares its fields with `manyfit._results.fields`, and lists in `_TIDY` those of its long table."""

    _index: Index
    _held: dict[str, Any]  # what it was made with: given fields, and any parts of its own
    _threads: int = 0

    _TIDY: ClassVar[tuple[str, ...]] = ()  # fields, and dimensions, which give a column of their labels
    _declared: ClassVar[dict[str, Field[Any]]] = {}
    _fields: ClassVar[tuple[str, ...]] = ()  # the public ones
    _arrays: ClassVar[tuple[str, ...]] = ()  # those that are stored, and have dimensions

    def __init_subclass__(cls) -> None:
        members = {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}
        cls._declared = {name: member for name, member in members.items() if isinstance(member, Field)}
        cls._fields = tuple(name for name in cls._declared if not name.startswith("_"))
        cls._arrays = tuple(name for name, field in cls._declared.items() if field.dims and field.compute is None)

    def __init__(self, index: Index, /, **held: Any) -> None:
        for name in self._arrays:
            if (value := held.get(name)) is not None:
                held[name] = frozen(value)
        own = self.__dict__
        own.update(held)
        own["_index"], own["_held"] = index, held

    def __reduce__(self) -> tuple[Any, ...]:
        return _remake, (type(self), self._index, self._to_pickle())

    def _to_pickle(self) -> dict[str, Any]:
        return self._held

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_writable(name)
        super().__delattr__(name)

    def _require_writable(self, name: str) -> None:
        if name in self._declared:
            raise AttributeError(f"{type(self).__name__}.{name} is read-only")

    if not TYPE_CHECKING:  # a type checker would take any name for a member

        def __getattr__(self, name: str) -> Any:
            raise missing_member(self, name)

    # Selecting fits

    def _take(self, index: Index, positions: Integers) -> Self:
        """The fits at those flat positions, which have that index."""
        held = self._held | self._take_parts(positions)
        for name in self._arrays:
            if (value := held.get(name)) is not None:
                held[name] = take_fits(np.asarray(value), self._index.shape, positions)
        return type(self)(index, **held)

    def _take_parts(self, positions: Integers) -> dict[str, Any]:
        """Whatever differs by fit and is not a field."""
        return {}

    def _at(self, positions: Integers) -> Self:
        return self._take(self._index.at(positions), positions)

    # Tables

    @property
    def _term_axis(self) -> TermAxis | None:
        return TermAxis("term", self._index.names)

    def _dims(self, name: str) -> tuple[str, ...]:
        """Those that the field has in this result."""
        dims = self._declared[name].dims
        return tuple(dim for dim in dims if dim != TERM) if TERM in dims and self._term_axis is None else dims

    def _column(self, name: str) -> Column:
        return Column(getattr(self, name), self._dims(name)[1:])

    def _term_column(self) -> dict[str, Column]:
        if (axis := self._term_axis) is None:
            return {}
        if isinstance(axis.labels, int):
            return {axis.column: Column(np.arange(axis.labels), (TERM,))}
        return {axis.column: Column.of_names(axis.labels, TERM)}

    def _tidy_columns(self) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for name in self._TIDY:
            columns |= self._term_column() if name == TERM else {name: self._column(name)}
        return columns

    def _term_places(self, terms: Any) -> list[int]:
        if (axis := self._term_axis) is None:
            raise ValueError(f"terms does not apply to this {type(self).__name__}, which has none; leave it out")
        if isinstance(axis.labels, int):
            return find_places(terms, tuple(map(str, range(axis.labels))), {})
        of_coefficients = tuple(axis.labels) == self._index.names
        return find_places(terms, axis.labels, self._index.wider_terms if of_coefficients else {})

    def _flatten(self, columns: dict[str, Column], terms: Any) -> Flat:
        if terms is not None:
            places = self._term_places(terms)
            columns = {name: column.take(TERM, places) for name, column in columns.items()}
        return by_fit(self._index, columns, threads=self._threads)

    def _frame(self, flat: Flat, backend: Any, nulls: Any = False) -> Any:
        return make_frame(flat, self._index.backend if backend is None else backend, nulls=check_flag("nulls", nulls))

    def tidy(
        self,
        *,
        backend: Any = None,
        terms: Any = None,
        level: float | None = None,
        adjust: str | None = None,
        nulls: bool = False,
    ) -> Any:
        """A long frame: a row for each fit, and within it for each coefficient, term or test.

        The first columns identify the fit: its keys, a window's ``row``, ``response``, or a stack's ``fit0``, ``fit1``,
        ... For a `Fit` the others are ``term``, ``coef``, ``se``, ``t``, ``p``, ``log10p`` and ``estimable``.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default the library of the input, and pandas for arrays.
        terms : name, position or a sequence of them, optional
            The coefficients to keep, in that order. The name of a formula's term stands for all of its own.
        level : float, optional
            Adds the confidence limits ``lower`` and ``upper``.
        adjust : {"bh", "by", "holm", "bonferroni"}, optional
            Adds ``p_adjusted``, as `adjust_p` gives it across the fits, within each term.
        nulls : bool
            Whether NaN becomes null in Polars and PyArrow. In Polars, NaN passes a filter such as ``t > 2``.

        Examples
        --------
        >>> import manyfit as mf
        >>> table = mf.ols([1, 2, 3], [1, 3, 4]).tidy(terms="x0", level=0.9)
        >>> table["term"].tolist(), table["upper"].round(2).tolist()
        (['x0'], [3.32])
        """
        method = None if adjust is None else read_adjustment("adjust", adjust)
        columns = self._tidy_columns()
        if level is not None:
            limits, dims = self._limits(check_probability("level", level)), self._dims("coef")[1:]
            columns |= {"lower": Column(limits[..., 0], dims), "upper": Column(limits[..., 1], dims)}
        if method is not None:
            if "p" not in columns:
                raise self._without_p_values()
            columns["p_adjusted"] = columns["p"]._replace(values=self._adjusted(columns["p"].values, method))
        return self._frame(self._flatten(columns, terms), backend, nulls)

    def _without_p_values(self) -> ValueError:
        return ValueError(f"adjust needs p-values, and this {type(self).__name__} has none; leave it out")

    def _limits(self, level: float) -> Floats:
        """Of `coef`, with a last axis of 2."""
        raise ValueError(f"level needs coefficients with standard errors, which this {type(self).__name__} lacks")

    def _adjusted(self, p: Array, method: str) -> Floats:
        fits, shape = math.prod(self._index.shape), np.shape(p)
        by_term = np.reshape(p, (fits, math.prod(shape[len(self._index.shape) :]))).T
        return adjusted(by_term, method).T.reshape(shape)

    # Datasets

    def to_xarray(self, *fields: str) -> Any:
        """A writable ``xarray.Dataset`` of copies of some fields. It needs the ``xarray`` extra.

        The fits lie along the other dimensions of a labelled ``y``, with their coordinates; or along the keys,
        ``response``, or ``fit0``, ``fit1``, ... Coefficients lie along ``term``. Fields by row, such as ``resid``, have
        the dimensions of ``y``.

        Parameters
        ----------
        *fields : str
            By default those of `table`, and ``t``; for a record, those of `tidy`.

        Examples
        --------
        >>> import manyfit as mf
        >>> import xarray as xr
        >>> y = xr.DataArray([[1, 0], [3, 1], [5, 3]], {"year": [1, 2, 3], "site": ["a", "b"]})
        >>> mf.ols("~ year", y).to_xarray().coef.sel(term="year").round(6).to_series().to_dict()
        {'a': 2.0, 'b': 1.5}
        """
        return make_dataset(self._layout(fields))

    def _default_variables(self) -> list[str]:
        return [name for name in self._fields if name in self._TIDY]

    def _layout(self, fields: Sequence[str]) -> Layout:
        offered = [name for name in self._fields if self._dims(name)]
        for name in fields:
            if not isinstance(name, str) or name not in offered:
                raise ValueError(
                    f"each field must be one of {', '.join(offered)}, as an argument of its own; got {describe(name)}"
                )
        columns = {name: self._column(name) for name in fields or self._default_variables()}
        axes = {lead: self._axes(lead) for lead in dict.fromkeys(self._dims(name)[0] for name in columns)}
        if axes.keys() == {FIT, ROW}:
            axes[FIT] = axes[FIT].beside(axes[ROW])
        variables, own_coords = {}, {}
        for name, column in columns.items():
            dims = tuple(map(self._dimension_name, column.dims))
            dims = tuple(f"other_{dim}" if dim in dims[:at] else dim for at, dim in enumerate(dims))
            values = np.asarray(column.values) if column.is_own else np.array(column.values)
            attrs = STATUS_ATTRS if name == "status" else {}
            variables[name] = Variable(axes[self._dims(name)[0]].dims, dims, values, attrs)
            for dim, own in zip(dims, column.dims, strict=True):
                if (labels := self._dimension_labels(own)) is not None and dim not in columns:
                    own_coords[dim] = Coordinate((dim,), labels)
        return Layout(variables, {name: own for part in axes.values() for name, own in part.coords.items()}, own_coords)

    def _axes(self, lead: str) -> Axes:
        """Of the fields whose first dimension is that."""
        return self._index.axes() if lead == FIT else cast(FitIndex, self._index).row_axes()

    def _dimension_name(self, dim: str) -> str:
        return self._term_axis.column if dim == TERM and self._term_axis is not None else dim

    def _dimension_labels(self, dim: str) -> "Array | None":
        if dim != TERM:
            return None
        labels = self._index.names if self._term_axis is None else self._term_axis.labels
        return np.arange(labels) if isinstance(labels, int) else objects(labels)

    # Printing

    def _report(self, most_terms: int | None) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(as_text(self._report(_MOST_SHOWN)))

    def _repr_html_(self) -> str:
        return as_html(self._report(_MOST_SHOWN))


def _remake(kind: type[Labelled], index: Index, held: dict[str, Any]) -> Labelled:
    return kind(index, **held)
