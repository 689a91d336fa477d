"""From the names that a user gives to places among the coefficients."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from manyfit._base.options import describe


def position_of(term: Any, count: int) -> int | None:
    """None unless `term` is an integer that counts, from either end, to one of `count` places."""
    is_integer = isinstance(term, Integral) and not isinstance(term, bool)
    return int(term) % count if is_integer and -count <= int(term) < count else None


def as_terms(terms: Any) -> list[Any]:
    return [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)


def as_stored(name: str, known: Sequence[str]) -> str:
    """A formula's code may be named with other spacing than was typed, so `poly(x,2)` finds `poly(x, 2)`."""
    if "(" not in name or name in known:
        return name
    found = {own for own in known if own.replace(" ", "") == name.replace(" ", "")}
    return found.pop() if len(found) == 1 else name


def find_places(terms: Any, names: Sequence[str], wider: Mapping[str, Sequence[int]]) -> list[int]:
    """Each of `terms` is one of `names`, a position among them, or one of the `wider` terms, which have several."""
    by_name: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        by_name.setdefault(name, []).append(place)
    places: list[int] = []
    for given in as_terms(terms):
        term = as_stored(given, [*by_name, *wider]) if isinstance(given, str) and given not in by_name else given
        if isinstance(term, str) and (term in by_name or term in wider):
            places += by_name.get(term) or wider[term]
        elif (position := position_of(term, len(names))) is not None:
            places.append(position)
        else:
            raise _unknown(term, [*by_name, *(name for name in wider if name not in by_name)])
    return list(dict.fromkeys(places))


def _unknown(term: Any, known: list[str]) -> ValueError:
    import difflib

    shown = (isinstance(term, str) and difflib.get_close_matches(term, known[:_MOST_SEARCHED])) or known[:8]
    listed = ", ".join(map(repr, shown)) + (", ..." if len(shown) < len(known) else "")
    return ValueError(f"terms must hold names ({listed or 'there are none'}) or their positions; got {describe(term)}")


_MOST_SEARCHED = 10_000  # names, for one like that given
