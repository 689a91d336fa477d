"""The lazy inputs of an in-memory call, from any libraries."""

from collections.abc import Mapping, Sequence
from typing import Any

from manyfit._problem.lazy.libraries import library_of
from manyfit._problem.lazy.order import Collected, listed, unpaired, warn_of_order


def collect(inputs: Mapping[str, Any], *, beside: Sequence[str] = ()) -> dict[str, Any]:
    """Each input in memory, under its argument's name; or a ValueError if their rows might not match.

    `beside` names the call's arguments that have rows and are in memory already.
    """
    # Each object goes by the first of its names.
    first_names: dict[int, str] = {}
    queries: dict[tuple[str | None, str], dict[str, Any]] = {}
    for name, value in inputs.items():
        if first_names.setdefault(id(value), name) == name:
            library = library_of(value)
            # Only Dask and Polars can run several inputs as one query.
            queries.setdefault((library, name if library == "other" else ""), {})[name] = value
    is_apart = len(queries) > 1
    if is_apart and (unknown := [name for library, name in queries if library == "other"]):
        raise _apart(inputs, unknown)
    found: dict[str, Collected] = {}
    for (library, _), query in queries.items():
        found |= _run(library, query, needs_order=is_apart or bool(beside))
    if is_apart and (unknown := [name for name, own in found.items() if not own.is_repeatable]):
        raise _apart(inputs, unknown)
    found = {name: found[first_names[id(value)]] for name, value in inputs.items()}
    if beside and (unknown := [name for name, own in found.items() if not own.is_expected]):
        warn_of_order(unknown, beside)
    return {name: own.value for name, own in found.items()}


def _run(library: str | None, inputs: dict[str, Any], *, needs_order: bool) -> dict[str, Collected]:
    if library == "dask":
        from manyfit._problem.lazy.dask_inputs import collect_dask

        return collect_dask(inputs)
    if library == "polars":
        from manyfit._problem.lazy.polars_inputs import collect_polars

        return collect_polars(inputs, needs_order=needs_order)
    import narwhals.stable.v2 as nw

    return {
        name: Collected(nw.from_native(value).collect().to_native(), is_repeatable=False, is_expected=False)
        for name, value in inputs.items()
    }


def _apart(names: Mapping[str, Any], unordered: list[str]) -> ValueError:
    return unpaired(
        names,
        f"they cannot run as one query, and no order is promised for {listed(unordered)}",
        "make them columns of one frame and use a formula, or compute one frame and take them all from it",
    )
