"""Splits a formula into tokens. Everything that reads a formula starts from these, and nothing from its raw text."""

import keyword
import re
from collections.abc import Container, Sequence
from functools import lru_cache
from typing import NamedTuple

# A character of a name. All that is not ASCII counts, since \w lacks combining marks and signs such as the degree.
_IN_WORD = r"(?:[\w.]|[^\s\x00-\x7f])"
_TOKEN = re.compile(
    rf"""(?P<quoted>`[^`]*`)
    |(?P<string>[rbfRBF]{{0,2}}(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'))
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!{_IN_WORD}))
    |(?P<word>{_IN_WORD}+)
    |(?P<symbol>%in%|%/%|%%|\*\*|//|<<|>>|&&|\|\||[=!<>:]=|\S)""",
    re.VERBOSE | re.DOTALL,
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_DEEPEST = 50  # brackets within brackets; what reads them recurses
COMPARISONS = frozenset(["==", "!=", "<", "<=", ">", ">="])


class Token(NamedTuple):
    """A pair of brackets is one token, whose kind is the opening one."""

    kind: str  # "word", "quoted", "string", "number", or else the symbol itself
    text: str  # without backticks
    start: int
    end: int
    inner: "tuple[Token, ...]" = ()

    @property
    def is_bracket(self) -> bool:
        return self.kind in _CLOSING

    @property
    def is_operand(self) -> bool:
        return self.kind in ("word", "quoted", "string", "number") or self.is_bracket


Tokens = Sequence[Token]


def unreadable(formula: str, cause: str) -> ValueError:
    return ValueError(f"could not read the formula {shortened(formula)!r}: {cause}")


def shortened(text: str, most: int = 200) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


@lru_cache(maxsize=64)
def tokenize(formula: str) -> Tokens:
    tokens: list[Token] = []
    around: list[tuple[Token, list[Token]]] = []  # each open bracket, and the tokens before it
    for match in _TOKEN.finditer(formula):
        kind, text = match.lastgroup or "symbol", match[0]
        token = Token(text if kind == "symbol" else kind, text[1:-1] if kind == "quoted" else text, *match.span())
        if token.kind in ("`", "'", '"'):
            raise unreadable(formula, f"a {text} is never closed")
        if token.is_bracket:
            around.append((token, tokens))
            tokens = []
            if len(around) > _DEEPEST:
                raise unreadable(formula, f"its brackets are more than {_DEEPEST} deep")
        elif token.kind in _CLOSING.values():
            if not around or _CLOSING[around[-1][0].kind] != text:
                raise unreadable(formula, f"its brackets do not match, at a {text}")
            opening, before = around.pop()
            before.append(opening._replace(end=token.end, inner=tuple(tokens)))
            tokens = before
        else:
            tokens.append(token)
    if around:
        raise unreadable(formula, f"its brackets do not match: a {around[-1][0].text} is never closed")
    return tuple(tokens)


def split(tokens: Tokens, separators: Container[str]) -> list[tuple[str, Tokens]]:
    """The parts between separators, each with the separator before it."""
    parts: list[tuple[str, list[Token]]] = [("", [])]
    for token in tokens:
        if token.kind in separators:
            parts.append((token.kind, []))
        else:
            parts[-1][1].append(token)
    return list(parts)


def typed(formula: str, tokens: Tokens) -> str:
    """Their text in the formula, on one line."""
    return re.sub(r"\s*\n\s*", " ", formula[tokens[0].start : tokens[-1].end]) if tokens else ""


def end_of_factor(tokens: Tokens, at: int) -> int:
    """Of the name at that place, with the calls, subscripts and attributes that follow it."""
    end = at + 1
    while end < len(tokens):
        token = tokens[end]
        is_attribute = token.kind == "word" and token.text[0] == "." and token.start == tokens[end - 1].end
        if token.kind not in ("(", "[") and not is_attribute:
            break
        end += 1
    return end


def spelled(name: str) -> str:
    """How a formula names that column, in any place."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"
