"""Splits lme4's random terms off a formula, since Formulaic does not take them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_TOKENS = re.compile(r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\|\||.""", re.DOTALL)
_COLUMN = re.compile(r"\s*(?:(?:C|factor)\(\s*(`[^`]+`|[^\W\d][\w.]*)\s*\)|(`[^`]+`|[^\W\d][\w.]*))\s*")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class RandomTerm(NamedTuple):
    text: str
    effects: str  # the right side of a formula
    correlated: bool
    groupings: tuple[tuple[str, ...], ...]  # each names the columns whose combinations are its levels


class Split(NamedTuple):
    responses: str
    fixed: str  # a whole formula
    random: list[RandomTerm]


def split_formula(formula: str) -> Split:
    sides = _split(formula, ("~",))
    if len(sides) != 2:
        raise ValueError(f"the formula must have a response and one ~, as in 'y ~ x + (1 | g)'; got {formula!r}")
    fixed, random = [], []
    for sign, term in _split(sides[1][1], ("+", "-")):
        if not any(token in ("|", "||") and not in_code for token, _, in_code in _walk(term)):
            fixed.append(sign + term)
        elif sign == "-":
            raise _malformed(term, "it cannot be subtracted")
        else:
            random.append(_read_term(term.strip()))
    right = "".join(fixed).strip().removeprefix("+")
    return Split(sides[0][1], f"{sides[0][1]}~ {'1 ' if not right or right[0] == '-' else ''}{right}", random)


def _malformed(term: str, cause: str) -> ValueError:
    return ValueError(f"the random term {term.strip()!r} is malformed: {cause}. Write it as in (1 | g) or (x || a/b)")


def _walk(text: str) -> Iterator[tuple[str, int, bool]]:
    """Each token, how many brackets are around it, and whether any of those holds Python rather than terms."""
    open_brackets: list[tuple[str, bool]] = []
    last = ""
    for token in _TOKENS.findall(text):
        if token in _CLOSING.values() and (not open_brackets or open_brackets.pop()[0] != token):
            raise _unbalanced(text)
        yield token, len(open_brackets), any(is_code for _, is_code in open_brackets)
        if token in _CLOSING:
            open_brackets.append((_CLOSING[token], token != "(" or last.isalnum() or last == "_"))
        last = token
    if open_brackets:
        raise _unbalanced(text)


def _unbalanced(text: str) -> ValueError:
    return ValueError(f"the brackets in {text.strip()!r} do not match; a random term is written as in (1 | g)")


def _split(text: str, separators: tuple[str, ...]) -> list[tuple[str, str]]:
    """The parts between separators outside brackets, each with the separator before it."""
    parts: list[tuple[str, list[str]]] = [("", [])]
    for token, depth, _ in _walk(text):
        if depth == 0 and token in separators:
            parts.append((token, []))
        else:
            parts[-1][1].append(token)
    return [(separator, "".join(tokens)) for separator, tokens in parts]


def _read_term(term: str) -> RandomTerm:
    if [token for token, depth, _ in _walk(term) if depth == 0] != ["(", ")"]:
        raise _malformed(term, "it must stand alone in its own parentheses")
    parts = _split(term[1:-1], ("|", "||"))
    if len(parts) != 2:
        raise _malformed(term, "it must have one bar")
    (_, effects), (bar, grouping) = parts
    if not effects.strip():
        raise _malformed(term, "it has nothing before the bar")
    if _DOT.search("".join("_" if in_code or len(token) > 2 else token for token, _, in_code in _walk(effects))):
        raise _malformed(term, "a dot stands for the other columns only among the fixed effects")
    # As lme4 names them: a/b is a, and b:a within it.
    groupings: list[tuple[str, ...]] = []
    for _, level in _split(grouping, ("/",)):
        matches = [_COLUMN.fullmatch(column) for _, column in _split(level, (":",))]
        if not all(matches):
            raise _malformed(term, "after the bar come only names of columns, joined by : or /")
        names = tuple((match[1] or match[2]).strip("`") for match in matches if match)
        groupings.append(names + (groupings[-1] if groupings else ()))
    if len(set(groupings[-1])) < len(groupings[-1]):
        raise _malformed(term, "it names a column twice after the bar")
    return RandomTerm(term, effects.strip(), bar == "|", tuple(reversed(groupings)))
