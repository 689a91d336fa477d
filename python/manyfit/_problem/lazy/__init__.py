"""Lazy inputs, computed together so that their rows stay paired. No library is imported until it has an input."""

from manyfit._problem.lazy.collecting import collect
from manyfit._problem.lazy.libraries import is_lazy

__all__ = ["collect", "is_lazy"]
