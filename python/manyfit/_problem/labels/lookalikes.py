"""Finds text labels that differ only by case, outer spaces or Unicode form, which is most often a slip."""

import unicodedata
from collections.abc import Iterable
from functools import partial

import numpy as np

from manyfit._base.status import warn
from manyfit._base.types import Array, Integers
from manyfit._native import core
from manyfit._problem.labels.keys import Key
from manyfit._problem.labels.labels import Labels

_FEW_LABELS = 100  # up to which Python folds them sooner than the core is set up to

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
    if len(labels) < 2 or not labels.may_be_text:
        return None
    if len(labels) > _FEW_LABELS:
        key = labels.text_in_place() or (Key(labels.values) if labels.values.dtype.kind == "U" else None)
        if key is not None:
            labels = labels.take(_suspects(labels, key, threads))
    texts = list(filter(str.__instancecheck__, dict.fromkeys(labels.values.tolist())))
    folded = _folded(texts)
    last_of = dict(zip(folded, texts, strict=True))
    if len(last_of) == len(texts):
        return None
    return next((text, last_of[fold]) for text, fold in zip(texts, folded, strict=True) if last_of[fold] != text)


def _suspects(labels: Labels, key: Key, threads: int) -> Integers:
    """The places of distinct labels whose folded text has the hash of another's."""
    found = core.folded_hashes(key, threads=threads)
    hashes, others = found["hashes"], np.flatnonzero(~found["is_ascii"])
    if len(others):  # the core folds ASCII alone
        folded = np.array(_folded(list(map(str, labels.take(others).values.tolist()))), str)
        hashes[others] = core.folded_hashes(Key(folded), threads=threads)["hashes"]
    if not len(shared := _repeated(hashes, threads)):
        return shared
    distinct = shared[core.encode(key, rows=shared, threads=threads)["first"]]
    return distinct[_repeated(hashes[distinct], threads)]


def _repeated(hashes: Array, threads: int) -> Integers:
    in_order = np.sort(hashes)
    if not (in_order[1:] == in_order[:-1]).any():
        return np.empty(0, np.int64)
    codes = core.encode(Key(hashes), threads=threads)["codes"]
    return np.flatnonzero(np.bincount(codes)[codes] > 1)
