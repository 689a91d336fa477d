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
_JOIN = re.compile(r"(?!END |ASOF )[A-Z ]*JOIN\b")
_UNORDERED = re.compile(
    r"^(AGGREGATE|UNIQUE)\b|^UNION.*maintain_order: false"
    r"|\.(unique|value_counts|mode|top_k|top_k_by|bottom_k|bottom_k_by)\((?!\)\.(first|last|min|max|sum|mean|len|sort))"
)
_RANDOM = re.compile(r"\.(shuffle|sample\w*)\(")
_RANK = re.compile(r"\.rank\(")  # whose ties may be broken at random


class _Step(NamedTuple):
    text: str
    above: tuple[str, ...]  # the steps that it feeds, from the last to the nearest

    @property
    def may_be_random(self) -> bool:
        """The plan shows neither a seed nor the method of a rank."""
        return bool(_RANDOM.search(self.text) or _RANK.search(self.text))

    @property
    def is_open(self) -> bool:
        """Whether two runs may order the rows differently. A sort leaves its ties open."""
        reorders = _UNORDERED.search(self.text) or _JOIN.match(self.text) or _SORT.match(self.text)
        return bool(self.may_be_random or (reorders and not _KEEPS_ORDER.search(self.text)))

    @property
    def is_unsorted(self) -> bool:
        """Whether it is open, and no sort has the last word."""
        is_sorted = any(map(_SORT.match, (*self.above, self.text)))
        if self.may_be_random and not _UNORDERED.search(self.text):
            return bool(_RANDOM.search(self.text))
        return self.is_open and not is_sorted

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
        collected = _collect_apart(inputs, [step for steps in plans for step in steps])
    else:
        collected = pl.collect_all(frames)
    return {
        name: Collected(frame, not steps, not any(step.is_unsorted for step in steps))
        for name, frame, steps in zip(inputs, collected, plans, strict=True)
    }


def _collect_apart(inputs: Mapping[str, Any], open_steps: list[_Step]) -> list[Any]:
    """For frames that do not share those steps.

    Sorting each by a key is how a caller pairs them. A seed, or a join's maintain_order, may also fix the order, but
    the plan shows neither, so those are run twice to see.
    """
    reason = "Polars would run apart a step that promises no order, such as a group_by, join, unique or shuffle"
    advice = "collect() one frame and select them all from it, or use a formula on one frame"
    if any(step.is_unsorted and _UNORDERED.search(step.text) for step in open_steps):
        raise unpaired(inputs, reason, advice)
    frames = list(inputs.values())
    collected = pl.collect_all(frames)
    if any(step.may_be_random or step.is_unsorted for step in open_steps):
        again = pl.collect_all(frames)
        if not all(first.equals(second) for first, second in zip(collected, again, strict=True)):
            raise unpaired(inputs, reason, advice)
    if not all(step.may_be_random or _SORT.match(step.text) for step in open_steps):
        warn(
            f"{listed(inputs)} do not share a join or a grouping, so their rows match only if it "
            f"maintains their order, or a sort without ties follows; to be sure, {advice}"
        )
    return collected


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
