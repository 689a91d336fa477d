"""Finds the code that called into the package."""

import os
import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any

from manyfit._base.blocks import block_scope

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def caller() -> tuple[FrameType, int]:
    """The first frame outside the package, and its stack level as seen from the function that asks."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    return frame, level


def callers_names() -> Mapping[str, Any]:
    if (scope := block_scope()) is not None:
        return scope
    frame = caller()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
