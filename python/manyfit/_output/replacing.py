"""Replaces a file in one step, without showing the new content to anyone who could not read the old."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

_USUAL_MODE = 0o666  # the system takes the umask from it
_ACL = "system.posix_acl_access"
_NO_ACL = (errno.ENODATA, errno.ENOTSUP)  # on this file, or on its file system


@contextmanager
def replacing(target: str) -> Iterator[BinaryIO]:
    """Yields a new file beside `target`, which takes its place and its permissions if the block ends normally."""
    partial = os.path.join(os.path.dirname(target), f".manyfit-{secrets.token_hex(8)}.partial")
    try:
        # Private from the start: whoever opens a file keeps that access, whatever its mode becomes.
        mode = os.stat(target).st_mode & (stat.S_IRUSR | stat.S_IWUSR)
    except FileNotFoundError:
        mode = _USUAL_MODE
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            with suppress(FileNotFoundError):
                _copy_permissions(target, file.fileno())
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with suppress(OSError):
            os.remove(partial)


def _copy_permissions(target: str, descriptor: int) -> None:
    """The group comes first and the mode last, so that no step grants more than the target does."""
    old = os.stat(target)
    acl = _read_acl(target)
    with suppress(OSError):  # only a member may give a file to a group
        os.fchown(descriptor, -1, old.st_gid)
    same_group = os.fstat(descriptor).st_gid == old.st_gid
    same_acl = _write_acl(descriptor, acl if same_group else None) and (same_group or acl is None)
    mode = stat.S_IMODE(old.st_mode)
    if not same_acl:
        # An ACL can shut out people whom the mode alone would let in.
        mode &= stat.S_IRWXU
    elif not same_group:
        # The old group's members now count as others, who must get no more than that group had.
        mode &= stat.S_IRWXU | (mode & stat.S_IRWXG) >> 3
    os.fchmod(descriptor, mode)


def _read_acl(file: str | int) -> bytes | None:
    if sys.platform == "linux":
        try:
            return os.getxattr(file, _ACL)
        except OSError as error:
            if error.errno not in _NO_ACL:
                raise
    return None


def _write_acl(descriptor: int, acl: bytes | None) -> bool:
    """Whether it worked. None removes the ACL that a new file may have inherited from its folder."""
    if sys.platform == "linux":
        try:
            if acl is not None:
                os.setxattr(descriptor, _ACL, acl)
            elif _read_acl(descriptor) is not None:
                os.removexattr(descriptor, _ACL)
        except OSError:
            return False
    return True
