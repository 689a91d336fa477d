"""The lazy inputs of one call. They are collected together, since each run of a query may order the rows anew."""

from collections.abc import Callable, Mapping, Sized
from typing import Any

from manyfit._problem.arrays import MOST_KEYS, unwrapped
from manyfit._problem.cubes.kinds import is_dataset
from manyfit._problem.lazy import collect, is_lazy


class LazyInputs:
    def __init__(self) -> None:
        # By the identity of what the caller passed, which each entry keeps alive.
        self._waiting: dict[int, tuple[str, Any, Callable[[], Any]]] = {}
        self._collected: dict[int, tuple[Any, Any]] = {}
        self._in_memory: dict[str, None] = {}  # the other arguments that have rows

    def expect(self, arguments: Mapping[str, Any]) -> None:
        """Takes all the arguments that may have rows, by name, before any is read."""
        for name, value in arguments.items():
            if value is None or isinstance(value, str):
                continue
            if isinstance(value, Mapping) and not is_dataset(value):
                self.expect({f"column {column!r} of {name}": own for column, own in value.items()})
            elif _may_list_columns(value) and all(isinstance(own, str) or has_rows(own) for own in value):
                self.expect({f"{name}[{place}]": own for place, own in enumerate(value)})
            elif is_lazy(native := unwrapped(value)):
                self.wait_for(value, name, lambda native=native: native)  # type: ignore[misc]
            elif has_rows(value):
                self._in_memory[name] = None

    def wait_for(self, token: Any, name: str, query: Callable[[], Any]) -> None:
        """`query` gives what to collect for `token`, when the time comes."""
        if id(token) not in self._collected:
            self._waiting.setdefault(id(token), (name, token, query))

    def rows_of(self, token: Any) -> Any:
        if id(token) in self._waiting:
            waiting, self._waiting = self._waiting, {}
            found = collect({name: query() for name, _, query in waiting.values()}, beside=list(self._in_memory))
            self._collected |= {key: (own, found[name]) for key, (name, own, _) in waiting.items()}
        return self._collected[id(token)][1]

    def eager(self, value: Any, name: str) -> Any:
        """The value with its rows in memory, and outside any wrapper."""
        if isinstance(value, Mapping):
            return {column: self.eager(own, f"column {column!r} of {name}") for column, own in value.items()}
        if _may_list_columns(value) and any(id(own) in self._waiting or id(own) in self._collected for own in value):
            return [self.eager(own, f"{name}[{place}]") for place, own in enumerate(value)]
        if not is_lazy(native := unwrapped(value)):
            return native
        self.wait_for(value, name, lambda: native)
        return self.rows_of(value)


def has_rows(value: Any) -> bool:
    """Rather than being one label, number or name."""
    return not isinstance(value, str | bytes) and (isinstance(value, Sized) or is_lazy(unwrapped(value)))


def _may_list_columns(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) <= MOST_KEYS
