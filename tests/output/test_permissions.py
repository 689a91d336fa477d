"""Saving over a file never lets more people read it, at any moment."""

import errno
import os
import stat
import struct

import pytest

import manyfit as mf

pytestmark = pytest.mark.portable

FIT = mf.ols([1, 2, 3, 4], [1, 3, 4, 4])
ACL, FOLDER_ACL = "system.posix_acl_access", "system.posix_acl_default"
SOMEONE = 4321


@pytest.fixture(autouse=True)
def umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def path(tmp_path):
    FIT.save(tmp_path / "fit")
    return tmp_path / "fit"


@pytest.fixture
def other_group(path):
    """The file is given to a group that a new one would not get."""
    groups = {SOMEONE} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not groups:
        pytest.skip("needs a second group")
    os.chown(path, -1, min(groups))
    return min(groups)


def mode_of(file):
    return stat.S_IMODE(os.stat(file).st_mode)


def acl_of(file):
    return os.getxattr(file, ACL) if hasattr(os, "listxattr") and ACL in os.listxattr(file) else None


def set_acl(file, name, *, someone, group, others):
    """In Linux's layout: a version, and then a tag, permissions and an id for each entry."""
    entries = [(1, 6, -1), (2, someone, SOMEONE), (4, group, -1), (16, 4, -1), (32, others, -1)]
    try:
        os.setxattr(file, name, struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries))
    except (AttributeError, OSError):
        pytest.skip("needs POSIX ACLs")


def refuse(*_):
    raise PermissionError(errno.EPERM, "Operation not permitted")


def access(file):
    return mode_of(file), os.stat(file).st_gid, acl_of(file)


def save_and_watch(path, monkeypatch):
    """From its creation on, the temporary file must be its owner's alone, or have the access that it ends with."""
    seen = []

    def watched(call):
        def call_and_look(*arguments):
            result = call(*arguments)
            seen.extend(access(file) for file in path.parent.iterdir() if file != path)
            return result

        return call_and_look

    with monkeypatch.context() as patch:
        for name in ("open", "fchown", "fchmod", "setxattr", "removexattr", "fsync"):
            if hasattr(os, name):
                patch.setattr(os, name, watched(getattr(os, name)))
        FIT.save(path)
    assert seen
    assert [state for state in seen if state[0] & 0o077 and state != access(path)] == []


@pytest.mark.parametrize("mask", [0o022, 0o002, 0o077])
def test_a_new_file_follows_the_umask(tmp_path, mask):
    os.umask(mask)
    FIT.save(tmp_path / "new")
    assert mode_of(tmp_path / "new") == 0o666 & ~mask


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o640, 0o666])
def test_the_mode_is_kept(path, mode, monkeypatch):
    path.chmod(mode)
    save_and_watch(path, monkeypatch)
    assert mode_of(path) == mode
    assert (mf.load(path).coef == FIT.coef).all()


def test_the_group_is_kept(path, other_group, monkeypatch):
    path.chmod(0o640)
    save_and_watch(path, monkeypatch)
    assert access(path) == (0o640, other_group, None)


@pytest.mark.usefixtures("other_group")
@pytest.mark.parametrize(("before", "after"), [(0o660, 0o600), (0o664, 0o604), (0o604, 0o600)])
def test_a_group_that_cannot_be_kept_loses_its_bits(path, before, after, monkeypatch):
    path.chmod(before)
    monkeypatch.setattr(os, "fchown", refuse)
    save_and_watch(path, monkeypatch)
    assert mode_of(path) == after


def test_an_acl_is_kept(path, monkeypatch):
    set_acl(path, ACL, someone=4, group=0, others=0)
    before = access(path)
    save_and_watch(path, monkeypatch)
    assert access(path) == before


@pytest.mark.usefixtures("other_group")
@pytest.mark.parametrize("failing", ["fchown", "setxattr"])
def test_an_acl_that_cannot_be_kept_leaves_only_the_owner(path, failing, monkeypatch):
    set_acl(path, ACL, someone=0, group=4, others=4)
    monkeypatch.setattr(os, failing, refuse)
    save_and_watch(path, monkeypatch)
    assert mode_of(path) == 0o600


def test_only_a_new_file_inherits_the_acl_of_its_folder(path, monkeypatch):
    path.chmod(0o640)
    set_acl(path.parent, FOLDER_ACL, someone=4, group=4, others=0)
    save_and_watch(path, monkeypatch)
    assert (mode_of(path), acl_of(path)) == (0o640, None)
    FIT.save(path.parent / "new")
    assert acl_of(path.parent / "new") is not None
