"""Splits lme4's random terms off a formula."""

from typing import NamedTuple

from manyfit._problem.formula.tokens import Tokens, end_of_factor, split, tokenize, typed

_BARS = ("|", "||")


class RandomTerm(NamedTuple):
    text: str
    effects: str  # the right side of a formula
    correlated: bool
    groupings: tuple[tuple[str, ...], ...]  # each names the columns whose combinations are its levels


class Split(NamedTuple):
    fixed: str  # a whole formula
    random: list[RandomTerm]


def split_formula(formula: str) -> Split:
    *left, (_, right) = split(tokenize(formula), ("~",))
    if len(left) > 1:
        raise ValueError(f"the formula must have a response and one ~, as in 'y ~ x + (1 | g)'; got {formula!r}")
    terms, random = _split_sum(formula, right)
    responses = typed(formula, left[0][1]) if left else ""
    return Split(f"{responses} ~ {'1 ' if not terms or terms[0] == '-' else ''}{terms}".strip(), random)


def _split_sum(formula: str, tokens: Tokens) -> tuple[str, list[RandomTerm]]:
    """The fixed terms as text, and the random ones. As in lme4, a bar binds more loosely than a sum."""
    if any(token.kind in _BARS for token in tokens):
        return "", [_read_term(formula, tokens)]
    fixed, random = [], []
    for sign, term in split(tokens, ("+", "-")):
        if not _has_bar(term):
            fixed.append(f"{sign} {typed(formula, term)} ")
            continue
        if sign == "-":
            raise _malformed(typed(formula, term), "it cannot be subtracted")
        if not _is_bracket(term):
            raise _malformed(typed(formula, term), "it must be added, and not joined to another term")
        inner_fixed, inner_random = _split_sum(formula, term[0].inner)
        fixed += [f"{'' if inner_fixed[0] == '-' else '+'} {inner_fixed} "] if inner_fixed else []
        random += inner_random
    return "".join(fixed).strip().removeprefix("+").strip(), random


def _has_bar(tokens: Tokens) -> bool:
    return any(token.kind in _BARS for token in _outside_code(tokens))


def _malformed(term: str, cause: str) -> ValueError:
    return ValueError(f"the random term {term!r} is malformed: {cause}. Write it as in (1 | g) or (x || a/b)")


def _outside_code(tokens: Tokens) -> Tokens:
    """At any depth of parentheses. Of a call, only its name."""
    found, at = [], 0
    while at < len(tokens):
        token = tokens[at]
        found += list(_outside_code(token.inner)) if token.kind == "(" else [token]
        at = end_of_factor(tokens, at) if token.kind in ("word", "quoted") else at + 1
    return found


def _read_term(formula: str, tokens: Tokens) -> RandomTerm:
    term = f"({typed(formula, tokens)})"
    parts = split(tokens, _BARS)
    if len(parts) != 2 or _has_bar(parts[0][1]):
        raise _malformed(term, "it must have one bar")
    (_, effects), (bar, grouping) = parts
    if not effects:
        raise _malformed(term, "it has nothing before the bar")
    if any(token[:2] == ("word", ".") for token in _outside_code(effects)):
        raise _malformed(term, "a dot stands for the other columns only among the fixed effects")
    # As lme4 names them: a/b is a, and b:a within it.
    groupings: list[tuple[str, ...]] = []
    for level in _parts(grouping, "/"):
        names = tuple(_grouping_column(term, column) for column in _parts(level, ":"))
        groupings.append(names + (groupings[-1] if groupings else ()))
    if len(set(groupings[-1])) < len(groupings[-1]):
        raise _malformed(term, "it names a column twice after the bar")
    return RandomTerm(term, typed(formula, effects), bar == "|", tuple(reversed(groupings)))


def _parts(tokens: Tokens, separator: str) -> list[Tokens]:
    """Between the separators, whatever parentheses gather them."""
    if separator == ":" and [token[:2] for token in tokens] == [("word", "interaction"), ("(", "(")]:
        return [part for _, part in split(tokens[1].inner, (",",))]
    parts = [part for _, part in split(tokens, (separator,))]
    return [own for part in parts for own in (_parts(part[0].inner, separator) if _is_bracket(part) else [part])]


def _is_bracket(tokens: Tokens) -> bool:
    return [token.kind for token in tokens] == ["("]


def _grouping_column(term: str, tokens: Tokens) -> str:
    if [token.kind for token in tokens] == ["word", "("]:
        function, arguments = tokens[0].text, tokens[1].inner
        if function == "Q" and [token.kind for token in arguments] == ["string"]:
            return arguments[0].text[1:-1]
        tokens = arguments if function in ("C", "factor", "as.factor") else tokens
    if len(tokens) != 1 or tokens[0].kind not in ("word", "quoted"):
        raise _malformed(term, "after the bar come only names of columns, joined by : or /")
    return tokens[0].text
