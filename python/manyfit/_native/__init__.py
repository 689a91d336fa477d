"""Loads the build of the compiled core that suits this processor."""

import os
from enum import EnumType
from importlib import import_module
from typing import TYPE_CHECKING

from manyfit._base import cgroups
from manyfit._native import _cpu

_LEVELS = ("baseline", "avx2", "avx512")


def _choose_level(available: tuple[str, ...]) -> str:
    limit = os.environ.get("MANYFIT_ISA", "").strip().lower() or _LEVELS[-1]
    if limit not in _LEVELS:
        raise ValueError(f"MANYFIT_ISA must be one of {', '.join(_LEVELS)}; got {limit!r}")
    allowed = [level for level in available if _LEVELS.index(level) <= _LEVELS.index(limit)]
    if not allowed:
        raise ImportError(
            f"this build of manyfit has no core for this processor at or under {limit!r}; "
            "build it again without MANYFIT_LEVELS"
        )
    return allowed[-1]


AVAILABLE_ISAS = tuple(
    level
    for level in _cpu.supported_levels().split()
    if any(os.path.isdir(os.path.join(folder, level)) for folder in __path__)
)
ISA = _choose_level(AVAILABLE_ISAS)

if TYPE_CHECKING:
    from manyfit._native import _core as core
else:
    core = import_module(f"{__name__}.{ISA}._core")
    # A pickle must name an enumeration by a path that is the same on every processor.
    for _name, _item in vars(core).items():
        if isinstance(_item, EnumType):
            _item.__module__ = __name__
            globals()[_name] = _item

# Read once: opening the files would take far longer than a small fit.
core.set_processor_quota(cgroups.processor_quota() or 0)

__all__ = ["AVAILABLE_ISAS", "ISA", "core"]
