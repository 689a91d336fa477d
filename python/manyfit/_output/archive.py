"""Nested plain data in an .npz file, with no pickle: a JSON header that refers to arrays by number."""

import datetime
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from manyfit._base.options import describe
from manyfit._base.plain_data import CONTENT, conform
from manyfit._base.types import Array

FORMAT, VERSION = "manyfit", 1

# Values that JSON lacks: their type, and the ways to and from what it has. A datetime is also a date, so comes first.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda d: [d.days, d.seconds, d.microseconds], lambda d: datetime.timedelta(*d)),
    "decimal": (Decimal, str, Decimal),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "float": (float, repr, float),
}


def encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "OT":
        return {"objects": encode(value.tolist(), arrays)}
    if isinstance(value, np.ndarray | np.generic) and not isinstance(value, str):
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, list | tuple):
        return list(value) if set(map(type, value)) <= {str} else [encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]}
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(value, kind):
            return {tag: write(value)}
    raise TypeError(f"{describe(value)} cannot be saved, since a file holds no pickle; use text, numbers or dates")


def decode(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return value if set(map(type, value)) <= {str} else [decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("array", "scalar"):
        array = arrays[f"a{content}"]
        return array if tag == "array" else array[()]
    if tag == "objects":
        return np.fromiter(decode(content, arrays), object, len(content))
    if tag == "dict":
        return {decode(key, arrays): decode(item, arrays) for key, item in content}
    return _TAGGED[tag][2](content)


def write(path: Any, kind: str, content: dict[str, Any]) -> None:
    """The file is whole or as it was, whenever this is stopped."""
    target, arrays = os.path.realpath(_path(path)), list["Array"]()
    header = {"format": FORMAT, "version": VERSION, "kind": kind, "content": encode(content, arrays)}
    entries: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    entries |= {f"a{i}": array for i, array in enumerate(arrays)}
    partial = os.path.join(os.path.dirname(target), f".manyfit-{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            np.savez(file, **entries)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            os.chmod(partial, os.stat(target).st_mode)
        os.replace(partial, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.remove(partial)


def read(path: Any, builders: dict[str, Callable[[dict[str, Any]], Any]]) -> Any:
    """What the builder for the file's kind makes of its content."""
    name = _path(path)
    with open(name, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{name!r} is not a file that manyfit saved")
        file.seek(0)
        try:
            arrays = np.load(file, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes()) if "header" in arrays else {}
            ours = header.get("format") == FORMAT
            if ours and header["version"] <= VERSION:
                content = decode(header["content"], arrays)
                conform(content, CONTENT[header["kind"]], "content")
                return builders[header["kind"]](content)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, *_MALFORMED) as error:
            raise ValueError(f"{name!r} is truncated or damaged: {type(error).__name__}: {error}") from None
    if not ours:
        raise ValueError(f"{name!r} is not a file that manyfit saved")
    raise ValueError(
        f"{name!r} has format version {header['version']}, newer than this manyfit's {VERSION}; upgrade it"
    )


_MALFORMED = (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, SyntaxError)


def checked(array: Any, shape: tuple[int, ...], dtype: Any, below: int | None = None) -> Array:
    """The core trusts shapes and indices, so those from a file are checked."""
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype.kind != np.dtype(dtype).kind:
        raise ValueError(f"an array is not {np.dtype(dtype)} of shape {shape}")
    if below is not None and array.size and not 0 <= array.min() <= array.max() < below:
        raise ValueError("an index is out of range")
    return np.require(array, dtype, ["C", "A"])


def _path(path: Any) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of a file; got {describe(path)}")
    return os.fsdecode(path)
