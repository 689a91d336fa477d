"""Lazy Polars frames as one query.

Polars runs a part that several frames share only once if its optimiser puts a cache over it, which it does not always
do. So the printed plan is read, to see that every step that leaves the order of the rows open lies under such a cache.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from manyfit._base.status import warn
from manyfit._problem.lazy.order import Collected, listed, unpaired

_CACHE = re.compile(r"CACHE\[id: ([^\],]+)")
_PLAN = re.compile(r"PLAN \d+:")
_KEEPS_ORDER = re.compile(r"maintain_order: true")
_SORT = re.compile(r"SORT BY")
_UNORDERED = re.compile(
    r"^(AGGREGATE|UNIQUE|(?!END |ASOF )[A-Z ]*JOIN)\b|^UNION.*maintain_order: false"
    r"|\.(unique|value_counts|mode|top_k|top_k_by|bottom_k|bottom_k_by)\("
)
_RANDOM = re.compile(r"\.(shuffle|sample\w*)\(")


class _Step(NamedTuple):
    text: str
    above: tuple[str, ...]  # the steps that it feeds, from the last to the nearest

    @property
    def is_open(self) -> bool:
        """Whether two runs may order the rows differently. A sort leaves its ties open."""
        reorders = _UNORDERED.search(self.text) or _SORT.match(self.text)
        return bool(_RANDOM.search(self.text) or (reorders and not _KEEPS_ORDER.search(self.text)))

    @property
    def is_unsorted(self) -> bool:
        """Whether it is open, and no sort has the last word."""
        is_sorted = any(map(_SORT.match, (*self.above, self.text)))
        return self.is_open and (not is_sorted or bool(_RANDOM.search(self.text)))

    @property
    def cache(self) -> str | None:
        """The nearest one that it feeds."""
        return next((found[1] for text in reversed(self.above) if (found := _CACHE.match(text))), None)


def collect_polars(inputs: Mapping[str, Any], *, needs_order: bool) -> dict[str, Collected]:
    """Without `needs_order`, a lone frame's plan is not read, and its order counts as unknown."""
    frames = list(inputs.values())
    if len(frames) == 1 and not needs_order:
        return {name: Collected(frame.collect(), False, False) for name, frame in inputs.items()}
    plans = [[step for step in _steps(frame.explain(optimized=False)) if step.is_open] for frame in frames]
    if len(frames) > 1 and any(plans) and not _share_open_steps(frames):
        _require_sorted(inputs, [step for steps in plans for step in steps])
    return {
        name: Collected(frame, not steps, not any(step.is_unsorted for step in steps))
        for name, frame, steps in zip(inputs, pl.collect_all(frames), plans, strict=True)
    }


def _require_sorted(inputs: Mapping[str, Any], open_steps: list[_Step]) -> None:
    """Sorting each frame by a key is how a caller pairs them. Its ties are safe only if the rows reach it in order."""
    advice = "collect() one frame and select them all from it, or use a formula on one frame"
    if any(step.is_unsorted for step in open_steps):
        raise unpaired(
            inputs,
            "Polars would run apart a step that promises no order, such as a group_by, join, unique or shuffle",
            advice,
        )
    if not all(_SORT.match(step.text) for step in open_steps):
        warn(
            f"{listed(inputs)} are sorted apart, after a step that promises no order, so their rows match only if the "
            f"sort has no ties; to be sure, {advice}"
        )


def _steps(plan: str) -> Iterator[_Step]:
    """A line feeds the nearest one before it that is indented less."""
    path: list[tuple[int, str]] = []
    for line in plan.splitlines():
        text = line.lstrip()
        depth = len(line) - len(text)
        if text:
            path = [entry for entry in path if entry[0] < depth]
            yield _Step(text, tuple(above for _, above in path))
            path.append((depth, text))


def _share_open_steps(frames: list[Any]) -> bool:
    """Whether each open step is cached, and every frame reads every such cache."""
    if not hasattr(pl, "explain_all"):
        return False
    open_caches = set()
    reads: dict[str, set[str]] = {}  # by each frame's plan and each cache; a cache's content may be printed only once
    plans = set()
    for step in _steps(pl.explain_all(frames)):
        plan = next(filter(_PLAN.match, step.above), "")
        if step.is_open:
            open_caches.add(step.cache)
        if found := _CACHE.match(step.text):
            reads.setdefault(step.cache or plan, set()).add(found[1])
        plans.add(plan)
    plans.discard("")

    def reached(start: str) -> set[str]:
        direct = reads.get(start, set())
        return direct.union(*map(reached, direct))

    return len(plans) == len(frames) and all(open_caches <= reached(plan) for plan in plans)
