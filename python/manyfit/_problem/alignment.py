"""Rows match by position, so pandas inputs must agree on their index."""

import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from manyfit._problem.arrays import is_frame, unwrapped
from manyfit._problem.cubes.kinds import is_data_array

if TYPE_CHECKING:
    from manyfit._problem.frames import Frame

UNLABELLED = "manyfit.unlabelled"  # in the attrs of a collected frame or series whose index labels nothing
_MADE_UP_NAME = re.compile(r"Intercept|x\d+")


class Alignment:
    def __init__(self) -> None:
        self.index: Any = None
        self._owner = ""
        self._unlabelled: tuple[Any, str] | None = None  # the first index that is marked so, and its argument
        self._columns: list[str] | None = None  # of a frame of responses whose columns are the rows
        self._labels: list[tuple[Any, str]] = []  # as `check_labels` got them

    def check(self, value: Any, argument: str) -> None:
        pandas = sys.modules.get("pandas")
        if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
            return
        is_unlabelled = UNLABELLED in value.attrs
        if self.index is not None and _contradict(value.index, is_unlabelled, self.index, False):
            raise _different_index(self._owner, argument)
        if self._unlabelled is not None and _contradict(value.index, is_unlabelled, self._unlabelled[0], True):
            raise _different_index(self._unlabelled[1], argument)
        if is_unlabelled:
            self._unlabelled = self._unlabelled or (value.index, argument)
            return
        if self._columns is not None and self.index is None:
            self._require_order_of_columns(_as_text(value.index), argument)
        if self.index is None:
            self.index, self._owner = value.index, argument

    def check_labels(self, labels: Any, argument: str) -> None:
        """For the labels that xarray or anndata give the rows. Numbers from 0 contradict only their own reordering."""
        for index, owner in (*self._labels, *([] if self.index is None else [(self.index, self._owner)])):
            if index is labels or len(index) != len(labels) or index.equals(labels):
                continue
            first, second = _as_text(index), _as_text(labels)
            if first != second and (is_reordered(first, second) or not any(map(_are_numbered, (first, second)))):
                raise ValueError(
                    f"{owner} and {argument} label their rows differently, and rows match by position; align them, or "
                    "pass arrays"
                )
        self._labels.append((labels, argument))

    def check_columns(self, frame: "Frame", data: "Frame | None") -> None:
        """For a frame whose columns are the rows of the other inputs. Their names must not contradict those rows'.

        The rows may be labelled by a pandas index, one of its levels, or any column of `data`.
        """
        names, argument = _as_text(frame.labels), frame.argument
        self._require_order_of_columns(names, argument)
        self._columns = names
        index = self.index if self.index is not None and len(self.index) == len(names) else None
        by_index = None if index is None else _as_text(index)
        is_numbered_frame = _are_numbered(names)
        if by_index == names:
            return
        if by_index is not None and is_reordered(names, by_index) and not is_numbered(index):
            raise self._not_the_index(argument)
        if is_numbered_frame:
            return
        reordered = None
        for name in [] if data is None or len(data) != len(names) else data.label_names:
            assert data is not None
            if (labels := _as_text(data[name].values())) == names:
                return
            reordered = name if reordered is None and is_reordered(names, labels) else reordered
        if reordered is not None:
            raise ValueError(
                f"the columns of {argument} are column {reordered!r} of data in another order, and rows match by "
                "position; put them in one order"
            )
        if by_index is not None and (not is_numbered(index) or is_reordered(names, by_index)):
            raise self._not_the_index(argument)

    def _require_order_of_columns(self, labels: list[str], argument: str) -> None:
        if is_reordered(labels, self._columns):
            raise ValueError(f"{argument} has the columns of y in another order; put them in one order")

    def _not_the_index(self, argument: str) -> ValueError:
        return ValueError(
            f"the columns of {argument} are not the index of {self._owner}, and rows match by position; align them "
            f"with reindex, or pass {argument}.to_numpy()"
        )


def _contradict(first: Any, first_is_unlabelled: bool, second: Any, second_is_unlabelled: bool) -> bool:
    """Numbers that restart in each partition say only that the rows are in the order of their source."""
    if len(first) != len(second) or first.equals(second):
        return False
    if first_is_unlabelled and second_is_unlabelled:
        return restarts(first) == restarts(second)  # or else they are partitioned otherwise
    if first_is_unlabelled or second_is_unlabelled:
        labelled = second if first_is_unlabelled else first
        return labelled.dtype.kind in "iu" and not labelled.is_monotonic_increasing
    return True


def restarts(index: Any) -> int:
    """How often an index of integers fails to rise."""
    numbers = index.to_numpy()
    return int((numbers[1:] <= numbers[:-1]).sum())


def _different_index(first: str, second: str) -> ValueError:
    return ValueError(
        f"{first} and {second} have a different index, and rows match by position; align them with reindex, or pass "
        "arrays with to_numpy()"
    )


def is_reordered(names: Sequence[str] | None, others: Sequence[str] | None) -> bool:
    """Whether they are the same labels in another order."""
    return names is not None and others is not None and list(names) != list(others) and set(names) == set(others)


def require_one_order(value: Any, argument: str) -> None:
    """A list of frames is a stack, whose columns match by position."""
    if not isinstance(value, list | tuple) or not value or not all(map(is_frame, value)):
        return
    names = [list(map(str, own.column_names if hasattr(type(own), "column_names") else own.columns)) for own in value]
    if any(is_reordered(own, names[0]) for own in names):
        raise ValueError(f"the frames in {argument} have their columns in different orders; put them in one order")


def by_labels(
    value: Any, labels: Any, argument: str, *, square: bool = False, aliases: Sequence[str] | None = None
) -> Any:
    """A series, frame or DataArray that has those labels in another order, put in theirs; anything else as it is.

    They label the entries of a series, and the columns of a frame; or with `square`, its rows too. It may use the
    `aliases` of the labels instead.
    """
    pandas, native = sys.modules.get("pandas"), unwrapped(value)
    native = native.to_pandas() if is_data_array(native) and native.ndim in (1, 2) else native
    if labels is None or pandas is None or not isinstance(native, pandas.Series | pandas.DataFrame):
        return value
    names = _as_text(labels)
    for axis in range(0 if square else native.ndim - 1, native.ndim):
        own = _as_text(native.axes[axis])
        wanted = names if aliases is None or set(own) <= set(names) else list(aliases)
        if is_numbered(native.axes[axis]) or own == wanted or len(own) != len(wanted):  # the caller checks the length
            continue
        if is_reordered(own, wanted) and len(set(own)) == len(own):
            native = native.take(pandas.Index(own).get_indexer(wanted), axis=axis)
        elif (place := _contradiction(own, wanted, is_strict=is_data_array(value))) is not None:
            raise ValueError(
                f"{argument} has the label {own[place]!r} in the place of {wanted[place]!r}, and its labels are not "
                "the same in another order; correct them, or pass an array"
            )
    return native


def _contradiction(own: list[str], wanted: list[str], *, is_strict: bool) -> int | None:
    """The first place that has another place's label; or if it `is_strict`, any but the one that the caller gave it."""
    known, is_made_up = set(wanted), _are_numbered(wanted) or all(map(_MADE_UP_NAME.fullmatch, wanted))
    wrong = (
        place
        for place, (label, right) in enumerate(zip(own, wanted, strict=True))
        if label != right and ((is_strict and not is_made_up) or (label in known and not _are_numbered(wanted)))
    )
    return next(wrong, None)


def _as_text(labels: Any) -> list[str]:
    """So that the same number or time reads the same, whatever its type."""
    import pandas as pd

    index = pd.Index(labels, tupleize_cols=False)
    if index.inferred_type in ("date", "datetime", "datetime64"):
        index = pd.to_datetime(index, utc=True).tz_localize(None)
    suffix = {"M": " 00:00:00", "f": ".0"}.get(index.dtype.kind, "")
    return [str(label).removesuffix(suffix) for label in index]


def _are_numbered(names: list[str]) -> bool:
    """As pandas and Polars name the columns of an array."""
    return any(all(name == f"{prefix}{place}" for place, name in enumerate(names)) for prefix in ("", "column_"))


def is_numbered(index: Any) -> bool:
    """Whether a pandas index is just 0, 1, 2, ..., and so labels nothing."""
    return bool(index.dtype.kind == "i" and index.equals(sys.modules["pandas"].RangeIndex(len(index))))
