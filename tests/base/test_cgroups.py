"""Limits are read from a tree of files that stands in for /proc and /sys."""

from functools import partial

import numpy as np
import pytest

import manyfit as mf
from manyfit._base import cgroups

pytestmark = pytest.mark.portable

MB = 10**6
DISK = "20 1 8:1 / / rw - ext4 /dev/sda1 rw"


class Tree:
    """The process is in the group `own`, and the mounts show the groups from `top` down."""

    def __init__(self, root, version, own="/a/b", top="/"):
        self.root, self.version = str(root), version
        self.cpu_folder = root / ("sys/all groups" if version == 2 else "sys/cpu,cpuacct")
        self.memory_folder = root / ("sys/all groups" if version == 2 else "sys/memory")
        groups = [f"0::{own}"]
        mounts = [DISK, rf"30 20 0:26 {top} /sys/all\040groups rw shared:4 - cgroup2 cgroup2 rw"]
        if version == 1:
            groups = [f"3:cpu,cpuacct:{own}", f"2:memory:{own}", "1:cpuset:/other", "0::/"]
            for name in ("cpuset", "cpu,cpuacct", "memory"):
                mounts.append(f"31 20 0:27 {top} /sys/{name} rw - cgroup cgroup rw,{name}")
        write(root / "proc/self", {"cgroup": "\n".join(groups), "mountinfo": "\n".join(mounts)})

    def cpu(self, group, time, period=100_000):
        files = {
            1: {"cpu.cfs_quota_us": time or -1, "cpu.cfs_period_us": period},
            2: {"cpu.max": f"{time or 'max'} {period}"},
        }
        write(self.cpu_folder / group, files[self.version])

    def memory(self, group, limit, used, cache=0):
        """Shared memory is listed with the files, but cannot be reclaimed."""
        files = {
            1: {
                "memory.limit_in_bytes": limit or 2**63 - 4096,
                "memory.usage_in_bytes": used,
                "memory.stat": f"total_cache {used}\ninactive_file 1\n"
                f"total_inactive_file {cache // 2}\ntotal_active_file {cache // 2}",
            },
            2: {
                "memory.max": limit or "max",
                "memory.current": used,
                "memory.stat": f"file {used}\ninactive_file {cache // 2}\nactive_file {cache // 2}",
            },
        }
        write(self.memory_folder / group, files[self.version])


def write(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(f"{text}\n")


@pytest.fixture(params=[1, 2])
def make_tree(request, tmp_path):
    return partial(Tree, tmp_path, request.param)


@pytest.mark.parametrize(("time", "want"), [(None, None), (1000, 1), (50_000, 1), (50_001, 2), (400_000, 8)])
def test_a_quota_is_rounded_up(make_tree, time, want):
    tree = make_tree()
    tree.cpu("a/b", time, period=50_000)
    assert cgroups.processor_quota(tree.root) == want


@pytest.mark.parametrize("tightest", ["", "a", "a/b"])
def test_the_tightest_of_the_group_and_its_ancestors_counts(make_tree, tightest):
    tree = make_tree()
    for group in ("", "a", "a/b"):
        tree.cpu(group, 800_000)
        tree.memory(group, 500 * MB, 100 * MB)
    for unrelated in ("other", "a/c", "a/b/child"):
        tree.cpu(unrelated, 100_000)
        tree.memory(unrelated, MB, 0)
    tree.cpu(tightest, 300_000)
    tree.memory(tightest, 900 * MB, 800 * MB, cache=50 * MB)
    assert cgroups.processor_quota(tree.root) == 3
    assert cgroups.spare_memory(tree.root) == 150 * MB


@pytest.mark.parametrize(
    ("own", "top", "want"),
    [
        ("/", "/", 4),
        ("/box/1", "/box/1", 4),
        ("/box/1/in:ner", "/box/1", 2),
        ("/not/shown", "/", 4),
        ("/box/12", "/box/1", None),
        ("/../outside", "/", None),
    ],
)
def test_a_container_sees_part_of_the_hierarchy(make_tree, own, top, want):
    tree = make_tree(own, top)
    tree.cpu("", 400_000)
    tree.cpu("in:ner", 200_000)
    assert cgroups.processor_quota(tree.root) == want


def test_a_group_over_its_limit_has_nothing_to_spare(make_tree):
    tree = make_tree()
    tree.memory("a/b", None, 2 * MB)
    tree.memory("a", MB, 2 * MB)
    assert cgroups.spare_memory(tree.root) == 0


@pytest.mark.parametrize("text", [b"", b"\xff\n", b"0 0", b"1 - cgroup\n:\n"])
def test_files_that_make_no_sense_set_no_limit(make_tree, tmp_path, text):
    tree = make_tree()
    tree.cpu("a", 100_000)
    tree.memory("a", MB, 0)
    for folder in ("sys", "proc"):
        for path in filter(lambda path: path.is_file(), (tmp_path / folder).rglob("*")):
            path.write_bytes(text)
        assert (cgroups.processor_quota(tree.root), cgroups.spare_memory(tree.root)) == (None, None)


def test_a_system_without_cgroups(tmp_path):
    assert (cgroups.processor_quota(str(tmp_path)), cgroups.spare_memory(str(tmp_path))) == (None, None)


def test_a_result_that_the_group_has_no_room_for_is_refused(make_tree, monkeypatch):
    tree = make_tree()
    tree.memory("a", 8000 * MB, 7900 * MB)
    monkeypatch.setattr(cgroups, "spare_memory", partial(cgroups.spare_memory, tree.root))
    fit = mf.ols(np.arange(5000.0), np.arange(5000) % 7)
    with pytest.raises(MemoryError, match=r"0\.1 GB is available"):
        fit.hat_matrix()
