"""Plain data in an .npz file, with no pickle: a JSON header that refers to arrays by number. See docs/format.md."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from manyfit._base.options import describe
from manyfit._base.plain_data import State, conform, decode, encode, oldest_version
from manyfit._base.types import Array
from manyfit._output.replacing import replacing

_FORMAT = "manyfit"
FIRST_VERSION = 1
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
_MALFORMED = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, SyntaxError)


class Kind(NamedTuple):
    """How to open one kind of content."""

    newest_version: int
    build: Callable[[State], Any]


def write(path: Any, kind: str, version: int, content: State) -> None:
    """The file is whole or as it was, whenever this is stopped. `version` is the oldest that can hold the content."""
    target, arrays = os.path.realpath(_path(path)), list["Array"]()
    encoded = encode(content, arrays)
    header = {"format": _FORMAT, "version": max(version, oldest_version(encoded)), "kind": kind, "content": encoded}
    entries: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    entries |= {f"a{i}": array for i, array in enumerate(arrays)}
    try:
        with replacing(target) as file:
            np.savez(file, **entries)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None


def read(path: Any, kinds: Mapping[str, Kind]) -> Any:
    """What the file's kind builds from its content."""
    name = _path(path)
    with open(name, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{name!r} is not a file that manyfit saved")
        file.seek(0)
        try:
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes()) if "header" in arrays else {}
            ours = header.get("format") == _FORMAT
            # A kind that is unknown here and has a later version than the first is from a later release.
            known = kinds.get(header.get("kind", ""))
            if ours and header["version"] <= (FIRST_VERSION if known is None else known.newest_version):
                content = decode(header["content"], arrays)
                conform(content, dict, "content")
                return kinds[header["kind"]].build(content)
        except (*_DAMAGED, *_MALFORMED) as error:
            raise ValueError(f"{name!r} is truncated or damaged: {type(error).__name__}: {error}") from None
    if not ours:
        raise ValueError(f"{name!r} is not a file that manyfit saved")
    raise ValueError(f"{name!r} has format version {header['version']}, newer than this manyfit can open; upgrade it")


def _path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of a file; got {describe(path)}")
    return os.fsdecode(path)
