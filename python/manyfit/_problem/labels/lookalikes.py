"""Finds text labels that differ only by case, outer spaces or Unicode form, which is most often a slip."""

import sys
import unicodedata
from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._problem.labels.keys import Key, key_of
from manyfit._problem.labels.labels import Labels

_FEW_LABELS = 100  # up to which Python folds them sooner than the core is set up to
_ASCII = 128
_HASH_BASE = 0x9E3779B97F4A7C15  # any large odd number

_normalized = partial(unicodedata.normalize, "NFKC")


class Lookalikes:
    """Gives one warning for a call, about the first pair that it finds."""

    def __init__(self) -> None:
        self.is_done = False

    def check(self, named: Iterable[tuple[str, Labels]], threads: int) -> None:
        for name, labels in named:
            if not self.is_done and (pair := _find_pair(labels, threads)) is not None:
                self.is_done = True
                first, second = map(ascii if _normalized(pair[0]) == _normalized(pair[1]) else repr, pair)
                warn(
                    f"{name} has labels that differ only by case, outer spaces or Unicode form, such as {first} and "
                    f"{second}, and they stay apart; if they mean the same, clean them first, as in "
                    "s.str.normalize('NFKC').str.strip().str.casefold()"
                )


def _folded(texts: list[str]) -> list[str]:
    return list(map(str.strip, map(_normalized, map(str.casefold, map(_normalized, texts)))))


def _find_pair(labels: Labels, threads: int) -> tuple[str, str] | None:
    """The labels may repeat, as the parts of a compound key do."""
    if len(labels) > _FEW_LABELS:
        if not labels.may_be_text:
            return None
        labels = labels.take(_suspects(labels, threads))
    texts = list(dict.fromkeys(filter(str.__instancecheck__, labels.values.tolist())))
    folded = _folded(texts)
    last_of = dict(zip(folded, texts, strict=True))
    if len(last_of) == len(texts):
        return None
    return next((text, last_of[fold]) for text, fold in zip(texts, folded, strict=True) if last_of[fold] != text)


def _suspects(labels: Labels, threads: int) -> Integers:
    """The places of distinct labels whose folded text has the hash of another's."""
    key, steps = labels.text_in_place() or Key(labels.values), _steps()
    while len((found := core.folded_hashes(key, steps=steps, threads=threads))["unknown"]):
        for point in found["unknown"].tolist():
            steps[point, 1], steps[point, 0] = _step_of(chr(point))  # other threads go by the multiplier, so it is last
    hashes = found["hashes"]
    if not len(shared := _repeated(hashes, threads)):
        return shared
    distinct = shared[core.encode(key_of(labels.take(shared), "labels"), threads=threads)["first"]]
    return distinct[_repeated(hashes[distinct], threads)]


@cache
def _steps() -> Array:
    """Each code point's multiplier and addend, filled in as they are met. Pages never written take no memory."""
    steps = np.zeros((sys.maxunicode + 1, 2), np.uint64)
    for point in range(_ASCII):
        steps[point, 1], steps[point, 0] = _step_of(chr(point))
    return steps


def _step_of(character: str) -> tuple[int, int]:
    """Its addend and multiplier. Spaces and accents do nothing, wherever they are: such suspects are soon cleared."""
    plus, times = 0, 1
    for part in unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", character).casefold()):
        if not part.isspace() and not unicodedata.combining(part):
            plus, times = (plus * _HASH_BASE + ord(part)) % 2**64, times * _HASH_BASE % 2**64
    return plus, times


def _repeated(hashes: Array, threads: int) -> Integers:
    in_order = np.sort(hashes)
    if not (in_order[1:] == in_order[:-1]).any():
        return np.empty(0, np.int64)
    codes = core.encode(Key(hashes), threads=threads)["codes"]
    return np.flatnonzero(np.bincount(codes)[codes] > 1)
