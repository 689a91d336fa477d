"""Refuses results that cannot fit, before the system grants the pages and later kills the process."""

import os
from contextlib import suppress

from manyfit._base import cgroups

_ALWAYS_ALLOWED = 1 << 27


def available_bytes() -> int:
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, KeyError, ValueError), open("/proc/meminfo") as lines:
        kilobytes = {line.split(":")[0]: int(line.split()[1]) for line in lines}
        limit = 1024 * (kilobytes["MemAvailable"] + kilobytes["SwapFree"])
    if (spare := cgroups.spare_memory()) is not None:
        limit = min(limit, spare)
    with suppress(OSError, ValueError), open("/proc/self/statm") as text:
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limit = min(limit, cap - int(text.read().split()[0]) * resource.getpagesize())
    return limit


def require_doubles(count: int, what: str) -> None:
    needed = 8 * count
    if needed > _ALWAYS_ALLOWED and needed > (available := available_bytes()):
        raise MemoryError(
            f"{what} would take {needed / 1e9:,.1f} GB and {available / 1e9:,.1f} GB is available; "
            "work in smaller batches"
        )
