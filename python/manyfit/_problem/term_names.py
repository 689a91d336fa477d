"""From the names that a user gives to places among the coefficients."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from manyfit._base.options import describe


def find_places(terms: Any, names: Sequence[str], wider: Mapping[str, Sequence[int]]) -> list[int]:
    """Each of `terms` is one of `names`, a position among them, or one of the `wider` terms, which have several."""
    by_name: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        by_name.setdefault(name, []).append(place)
    places: list[int] = []
    for term in [terms] if isinstance(terms, str) or not np.iterable(terms) else terms:
        if isinstance(term, str) and (term in by_name or term in wider):
            places += by_name.get(term) or wider[term]
        elif isinstance(term, Integral) and not isinstance(term, bool) and -len(names) <= int(term) < len(names):
            places.append(int(term) % len(names))
        else:
            raise _unknown(term, [*by_name, *(name for name in wider if name not in by_name)])
    return list(dict.fromkeys(places))


def _unknown(term: Any, known: list[str]) -> ValueError:
    import difflib

    shown = (isinstance(term, str) and difflib.get_close_matches(term, known[:_MOST_SEARCHED])) or known[:8]
    listed = ", ".join(map(repr, shown)) + (", ..." if len(shown) < len(known) else "")
    return ValueError(f"terms must hold names ({listed or 'there are none'}) or their positions; got {describe(term)}")


_MOST_SEARCHED = 10_000  # names, for one like that given
