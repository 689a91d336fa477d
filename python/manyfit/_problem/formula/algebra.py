"""Sets of terms, and the operators of a formula on them."""

from collections.abc import Hashable, Iterable
from itertools import accumulate
from math import comb

# Well above real use: all pairs of 300 columns are 45,150 terms, and one fit of that many columns takes 100 GB.
MOST_TERMS = 50_000
# Most products of two large sets repeat one another, so the work is limited too: this many take half a second.
_MOST_PRODUCTS = 1_000_000

# Each term as the set of its factors, and those factors in the order in which they were written.
TermSet = dict[frozenset[Hashable], tuple[Hashable, ...]]


def terms_of(*terms: Iterable[Hashable]) -> TermSet:
    return {frozenset(factors): factors for factors in map(tuple, terms)}


def add(terms: TermSet, more: TermSet) -> TermSet:
    """In place, so that a long sum takes linear time."""
    for key, factors in more.items():
        terms.setdefault(key, factors)
    return terms


def remove(terms: TermSet, unwanted: TermSet) -> TermSet:
    for key in unwanted:
        terms.pop(key, None)
    return terms


def too_many_terms() -> ValueError:
    return ValueError(
        f"the formula's interactions expand to too many terms; the limit is {MOST_TERMS:,}. Keep to those of low "
        "order, as in (a + b + c) ** 2"
    )


class Expansion:
    """The operators that multiply terms. One of these serves a whole formula, and stops before it gets out of hand."""

    def __init__(self) -> None:
        self._products = 0

    def interact(self, left: TermSet, right: TermSet) -> TermSet:
        """``left:right``."""
        terms: TermSet = {}
        for key, factors in left.items():
            for other_key, others in right.items():
                if (both := key | other_key) not in terms:
                    terms[both] = factors + tuple(factor for factor in others if factor not in key)
            self._products += len(right)
            if len(terms) > MOST_TERMS or self._products > _MOST_PRODUCTS:
                raise too_many_terms()
        return terms

    def cross(self, left: TermSet, right: TermSet) -> TermSet:
        """``left * right``."""
        terms = add(add(dict(left), right), self.interact(left, right))
        if len(terms) > MOST_TERMS:
            raise too_many_terms()
        return terms

    def nest(self, outer: TermSet, inner: TermSet) -> TermSet:
        """``outer / inner``."""
        together = terms_of(dict.fromkeys(factor for factors in outer.values() for factor in factors))
        return add(dict(outer), self.interact(together, inner))

    def power(self, base: TermSet, exponent: int) -> TermSet:
        # The main effects alone give a term for each set of up to `exponent` of them, which is quick to count.
        mains = sum(len(key) == 1 for key in base)
        counts = accumulate(comb(mains, order) for order in range(1, min(mains, exponent) + 1))
        if any(count > MOST_TERMS for count in counts):
            raise too_many_terms()
        terms = base
        for _ in range(exponent - 1):
            terms, previous = self.interact(terms, base), terms
            if len(terms) == len(previous):
                break
        return terms
