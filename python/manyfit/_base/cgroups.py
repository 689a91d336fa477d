"""The limits that Linux's control groups, of version 1 or 2, put on this process. A container is such a group.

`root` is the directory that holds ``proc`` and the mounts. A file that is absent or makes no sense sets no limit.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple


class _MemoryNames(NamedTuple):
    limit: str
    usage: str
    reclaimable: tuple[str, ...]  # lines of memory.stat: what counts as used, but is given up on demand


_MEMORY_NAMES = {
    1: _MemoryNames("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
    2: _MemoryNames("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
}


def processor_quota(root: str = "/") -> int | None:
    """The tightest CPU quota in processors, rounded up."""
    quotas = []
    for version, folder in _groups("cpu", root):
        names = ("cpu.max",) if version == 2 else ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(ValueError):  # no quota is "max" in version 2, and -1 in version 1
            time, period = (int(word) for name in names for word in _read(folder, name).split())
            if time > 0 and period > 0:
                quotas.append(-(-time // period))
    return min(quotas, default=None)


def spare_memory(root: str = "/") -> int | None:
    """How many more bytes the process may take before a group reaches its limit."""
    spare = []
    for version, folder in _groups("memory", root):
        names = _MEMORY_NAMES[version]
        with suppress(ValueError):  # no limit is "max" in version 2, and a huge number in version 1
            limit = int(_read(folder, names.limit))
            spare.append(max(0, limit - _memory_in_use(folder, names)))
    return min(spare, default=None)


def _memory_in_use(folder: str, names: _MemoryNames) -> int:
    try:
        lines = (line.partition(" ") for line in _read(folder, "memory.stat").splitlines())
        reclaimable = sum(int(size) for name, _, size in lines if name in names.reclaimable)
        return max(0, int(_read(folder, names.usage)) - reclaimable)
    except ValueError:
        return 0


def _groups(controller: str, root: str) -> Iterator[tuple[int, str]]:
    """The version and the folder of the process's own group, and of each ancestor that a mount shows."""
    own = _own_groups(controller, root)
    for version, top, mount_point in _mounts(controller, root):
        path = own.get(version)
        # A mount shows the groups from `top` down. The path has ".." if the process is outside its cgroup namespace.
        if path is None or path[: len(top)] != top or ".." in path[len(top) :]:
            continue
        for depth in range(len(top), len(path) + 1):
            yield version, os.path.join(root, *mount_point, *path[len(top) : depth])


def _own_groups(controller: str, root: str) -> dict[int, list[str]]:
    """The group's path for each version, from lines such as ``4:cpu,cpuacct:/a/b`` and, in version 2, ``0::/a/b``."""
    paths = {}
    for line in _read(root, "proc/self/cgroup").split("\n"):
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if not controllers:
                paths[2] = _parts(path)
            elif controller in controllers.split(","):
                paths[1] = _parts(path)
    return paths


def _mounts(controller: str, root: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """The version, the top group and the mount point, from ``id parent device top point ... - type source options``."""
    for line in _read(root, "proc/self/mountinfo").split("\n"):
        if " - cgroup" not in line:
            continue
        try:
            mount, system = line.split(" - ", 1)
            top, point = (_parts(_unescape(path)) for path in mount.split(" ")[3:5])
            kind, _, options = system.split(" ")
        except ValueError:
            continue
        if kind == "cgroup2":
            yield 2, top, point
        elif controller in options.split(","):
            yield 1, top, point


def _unescape(path: str) -> str:
    """In the table of mounts, a space or a backslash is a backslash and three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path) if "\\" in path else path


def _parts(path: str) -> list[str]:
    return [part for part in path.split("/") if part]


def _read(folder: str, name: str) -> str:
    try:
        with open(os.path.join(folder, name), "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""
