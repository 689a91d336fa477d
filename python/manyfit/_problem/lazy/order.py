"""What is known of the order of a lazy input's rows, and what to say where that is too little."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from manyfit._base.status import warn

# Not to_dask_array(lengths=True), which fails where Dask joins small Parquet partitions.
KNOWN_LENGTHS = "arrays of known lengths, as from array.compute_chunk_sizes() or frame.values.compute_chunk_sizes()"


class Collected(NamedTuple):
    value: Any
    is_repeatable: bool  # whether every run gives the rows in one order
    is_expected: bool  # whether the caller can know that order: it is the source's, or sorted, or labelled


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def unpaired(names: Iterable[str], reason: str, advice: str) -> ValueError:
    return ValueError(f"the rows of {listed(names)} cannot be paired, since {reason}; {advice}")


def unequal_partitions(sizes: Mapping[str, str]) -> ValueError:
    found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
    return unpaired(
        sizes,
        f"they are not in the same partitions ({found})",
        f"pass columns of one Dask frame, or {KNOWN_LENGTHS}",
    )


def warn_of_order(lazy: Iterable[str], in_memory: Iterable[str]) -> None:
    warn(
        f"the rows of {listed(lazy)} come in no promised order, as after a join, a grouping or a shuffle, and are "
        f"matched by position with those of {listed(in_memory)}, in memory. Compute the lazy data once, and take "
        "every argument from the result"
    )
