"""Reads text such as ``"a - 2 * b = 1, c = 0"``. Python's parser will not do: names may hold any characters."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from manyfit._base.types import Floats
from manyfit._problem.term_names import as_stored

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


class _Token(NamedTuple):
    kind: str  # "name", "number", "unknown" or the symbol itself
    text: str
    start: int


class _UnreadableError(Exception):
    pass


def read_equations(
    text: str, names: tuple[str, ...], argument: str, terms: Mapping[str, Sequence[int]]
) -> list[tuple[str, Floats]]:
    """Each comma-separated part, with its multiples of the k coefficients and then of 1, left side less right.

    A part may also be one of `terms`, alone or equal to a number, which gives a row for each of its coefficients.
    """
    text = as_stored(text, [*names, *terms])
    wider = {name: places for name, places in terms.items() if name not in names}
    if wider:
        with suppress(ValueError):  # text that reads without the terms' names means what it would without them
            return _read(text, names, argument, {})
    return _read(text, names, argument, wider)


def _read(
    text: str, names: tuple[str, ...], argument: str, terms: Mapping[str, Sequence[int]]
) -> list[tuple[str, Floats]]:
    places = {name: j for j, name in enumerate(names)}
    rows, part, start = [], list[_Token](), 0
    for token in (*_tokens(text, (*names, *terms), argument), _Token(",", ",", len(text))):
        if token.kind != ",":
            part.append(token)
            continue
        label = text[start : token.start].strip()
        try:
            with np.errstate(all="ignore"):  # the caller refuses what is not finite
                if part and part[0].text in terms:
                    rows += [(names[j], _row_of_term(part, j, len(names))) for j in terms[part[0].text]]
                else:
                    rows.append((label, _Parser(part, places, len(names)).equation()))
        except (_UnreadableError, ZeroDivisionError, RecursionError):
            raise _unreadable(label, (*names, *terms), argument) from None
        part, start = [], token.start + 1
    return rows


def _row_of_term(part: list[_Token], place: int, k: int) -> Floats:
    """For one coefficient of the term that starts the part."""
    term, *rest = part
    if rest and (rest[0].kind != "=" or any(token.kind == "name" for token in rest)):
        raise _UnreadableError
    return _Parser(part, {term.text: place}, k).equation()


def _tokens(text: str, names: tuple[str, ...], argument: str) -> list[_Token]:
    longest_first = "|".join(map(re.escape, sorted(filter(str.strip, names), key=len, reverse=True))) or "(?!)"
    pattern = (
        rf"`(?P<quoted>{longest_first})`|(?P<name>{longest_first})(?![\w.\[])|(?P<number>{_NUMBER})(?![\w.])"
        r"|(?P<symbol>==?|[-+*/(),])|(?P<unknown>[\w.]+|\S)"
    )
    repeated = {name for name in names if names.count(name) > 1} if len(set(names)) < len(names) else ()
    tokens = []
    for match in re.finditer(pattern, text):
        kind = match.lastgroup or "unknown"
        word = match[kind]
        if kind == "name" and re.fullmatch(_NUMBER, word):
            raise ValueError(
                f"{word} in {argument} is both a number and one of fit.names; write `{word}` for the coefficient, "
                f"or spell the number another way, such as {float(word):e}"
            )
        kind = {"quoted": "name", "symbol": word[0]}.get(kind, kind)
        if kind == "name" and word in repeated:
            raise ValueError(f"{word!r} in {argument} names several coefficients; rename them, or pass a matrix")
        tokens.append(_Token(kind, word, match.start()))
    return tokens


class _Parser:
    """By recursive descent. Each value is a row: multiples of the k coefficients, and then of 1."""

    def __init__(self, tokens: list[_Token], places: dict[str, int], k: int) -> None:
        self._rest, self._places, self._k = tokens[::-1], places, k

    def equation(self) -> Floats:
        # Without a name it is a slip, such as the decimal comma in "a = 1,5".
        has_name = any(token.kind == "name" for token in self._rest)
        row = self._sum()
        if self._take("="):
            row = row - self._sum()
        if self._rest or not has_name:
            raise _UnreadableError
        return row

    def _take(self, *kinds: str) -> _Token | None:
        return self._rest.pop() if self._rest and self._rest[-1].kind in kinds else None

    def _sum(self) -> Floats:
        row = self._product()
        while sign := self._take("+", "-"):
            row = row + self._product() if sign.kind == "+" else row - self._product()
        return row

    def _product(self) -> Floats:
        row = self._factor()
        while operator := self._take("*", "/"):
            other = self._factor()
            if operator.kind == "*" and not row[:-1].any():
                row, other = other, row
            if other[:-1].any():
                raise _UnreadableError
            row = row * (float(other[-1]) if operator.kind == "*" else 1 / float(other[-1]))
        return row

    def _factor(self) -> Floats:
        sign, row = 1, np.zeros(self._k + 1)
        while token := self._take("+", "-"):
            sign = -sign if token.kind == "-" else sign
        if token := self._take("name"):
            if token.text not in self._places:  # a whole term, in the midst of arithmetic
                raise _UnreadableError
            row[self._places[token.text]] = sign
        elif token := self._take("number"):
            row[-1] = sign * float(token.text)
        elif self._take("("):
            row = sign * self._sum()
            if not self._take(")"):
                raise _UnreadableError
        else:
            raise _UnreadableError
        return row


def _unreadable(part: str, names: tuple[str, ...], argument: str) -> ValueError:
    import difflib

    words = [word for word in dict.fromkeys(re.split(r"[-+*/=\s`]+", part)) if word and word not in names]
    near = [match for word in words[:12] for match in difflib.get_close_matches(word, names, 2)]
    shown = list(dict.fromkeys(near)) or names[:12]
    return ValueError(
        f"could not read {part if len(part) <= 200 else part[:200] + '...'!r} in {argument} as a linear combination, "
        f"such as 'a - 2 * b = 1', of fit.names: {', '.join(map(repr, shown))}"
        f"{', ...' if len(shown) < len(names) else ''}"
    )
