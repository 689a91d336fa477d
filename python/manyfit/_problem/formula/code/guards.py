"""Functions that are not ours, and the gaps and infinities that they might lose."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from manyfit._base.tape import Tape, retrying
from manyfit._base.types import Array, Booleans
from manyfit._problem.formula.code.values import by_row, floats, is_array, kind_of, like, missing, plain, with_gaps

_NAMES_OF_GAPS = ("nan", "<na>", "nat", "none")  # as str() gives them


class Call(NamedTuple):
    function: Callable[..., Any]
    args: Sequence[Any]
    kwargs: dict[str, Any]

    def run(self, change: Callable[[Any], Any] = lambda value: value) -> Any:
        return self.function(*map(change, self.args), **{name: change(own) for name, own in self.kwargs.items()})

    def attempt(self, inputs: Sequence[Any], gaps: Booleans) -> Any:
        """If it fails, it is tried on NumPy's types, and then without the rows in `gaps`."""
        attempts: list[Callable[[], Any]] = [self.run]
        if any(plain(own) is not own for own in inputs):
            attempts.append(partial(self.run, plain))
        if gaps.any():
            attempts.append(partial(self._run_on_complete_rows, gaps))
        return retrying(attempts, _may_retry)

    def _run_on_complete_rows(self, gaps: Booleans) -> Any:
        """For one that cannot take a gap, such as ``astype(int)``."""
        result = self.run(lambda own: plain(own[~gaps]) if is_array(own) and len(own) == len(gaps) else own)
        if np.isscalar(result):
            return result
        result = list(result) if isinstance(result, map) else result
        kept = np.flatnonzero(~gaps)
        if len(result) != len(kept):
            raise ValueError("it does not give a value for each row")
        if not len(kept):
            return np.full((len(gaps), *np.shape(result)[1:]), np.nan)
        places: Array = np.maximum(np.cumsum(~gaps) - 1, 0)
        if not isinstance(result, pd.Series | pd.DataFrame):
            return with_gaps(np.asarray(result)[places], gaps)
        first = next(own for own in [*self.args, *self.kwargs.values()] if isinstance(own, pd.Series | pd.DataFrame))
        if not isinstance(result.index, pd.RangeIndex) and not result.index.equals(first.index[kept]):
            result = result.loc[first.index[kept]]
        return with_gaps(result.iloc[places].set_axis(first.index), gaps)

    def ignores_order(self, result: Any) -> bool:
        """Whether it gives each row the same when they are shuffled, and so reads no neighbours."""
        order = np.random.default_rng(0).permutation(len(result))
        try:
            with Tape().running():
                again = self.run(lambda own: own.take(order, axis=0) if np.shape(own)[:1] == order.shape else own)
            return bool(pd.DataFrame(np.asarray(again)).equals(pd.DataFrame(np.asarray(result)[order])))
        except Exception:  # the caller's code may need them in order
            return False


def _may_retry(error: Exception) -> bool:
    """Labels that cannot be compared as categories must not be compared by the alphabet instead."""
    message = str(error).lower()
    return not isinstance(error, MemoryError) and not (
        "categor" in message and ("compar" in message or "order" in message)
    )


def gaps_in(values: Sequence[Any]) -> Booleans:
    return reduce(np.logical_or, (by_row(missing(own)) for own in values), np.asarray(False))


def infinities_in(values: Sequence[Any]) -> Booleans:
    masks = (by_row(np.isinf(floats(own))) for own in values if kind_of(own) == "numbers")
    return reduce(np.logical_or, masks, np.asarray(False))


def with_infinities(result: Any, inputs: Sequence[Any], gaps: Booleans) -> Any:
    """Where it made NaN from one."""
    if result.ndim > 1 or result.dtype.kind != "f":
        return result
    lost = missing(result) & ~gaps & infinities_in(inputs)
    return like(np.where(lost, np.inf, floats(result)), [result]) if lost.any() else result


def names_the_gaps(result: Any, gaps: Booleans) -> bool:
    """Whether the missing rows alone got one label, such as "unknown", which looks deliberate."""
    if result.ndim > 1 or kind_of(result) not in ("text", "categories") or gaps.all():
        return False
    labels = np.asarray(result, object)
    given = set(labels[gaps].tolist())
    is_name = len(given) == 1 and str(labels[gaps][0]).lower() not in _NAMES_OF_GAPS
    return is_name and given.isdisjoint(labels[~gaps].tolist())


class _Booleans(pd.Series):  # type: ignore[misc]
    """pandas takes ``-a`` for "not" and ``a + b`` for "or". These count."""

    @property
    def _constructor(self) -> type:
        return _Booleans

    def _as_numbers(self) -> Any:
        return like(floats(self), [self]) if self.dtype.kind == "b" else pd.Series(self)

    def __neg__(self) -> Any:
        return -self._as_numbers()

    def __add__(self, other: Any) -> Any:
        return self._as_numbers() + _counted(other)

    def __radd__(self, other: Any) -> Any:
        return _counted(other) + self._as_numbers()

    def __sub__(self, other: Any) -> Any:
        return self._as_numbers() - _counted(other)

    def __rsub__(self, other: Any) -> Any:
        return _counted(other) - self._as_numbers()


def _counted(value: Any) -> Any:
    return value._as_numbers() if isinstance(value, _Booleans) else value


def counting_booleans(function: Callable[..., Any]) -> Callable[..., Any]:
    """The caller's function, in which the boolean arguments are numbers under + and -."""

    def given(value: Any) -> Any:
        if not isinstance(value, pd.Series) or value.dtype.kind != "b":
            return value
        return _Booleans(value if value.hasnans else plain(value))  # nullable ones differ under shift()

    def run(*args: Any, **kwargs: Any) -> Any:
        result = Call(function, args, kwargs).run(given)
        return pd.Series(result) if isinstance(result, _Booleans) else result

    return run
