"""Which factors of each term take contrasts and which a column per level, so that no column is redundant.

A factor with levels spans the constant and its contrasts. So a term spans one piece for each subset of such factors:
the product of their contrasts with the term's other factors. A term adds the pieces that no earlier one has, and two
pieces that differ by one factor are written together, with a column for each of its levels.
"""

from itertools import combinations

from manyfit._problem.formula.algebra import MOST_TERMS, too_many_terms
from manyfit._problem.formula.factor_table import ParsedFactor
from manyfit._problem.formula.parsing import Parsed

# A product of factors, each with whether it must leave out the constant.
Product = tuple[tuple[ParsedFactor, bool], ...]
_Piece = frozenset[ParsedFactor]


def full_rank_products(parsed: Parsed, spanning: frozenset[ParsedFactor]) -> list[list[Product]]:
    """For each term, the products that add it to the earlier ones. `spanning` factors span the constant."""
    spanned: set[_Piece] = {frozenset()} if parsed.intercept else set()
    most = len(parsed.terms) + MOST_TERMS
    products = []
    for term in parsed.terms:
        optional = [factor for factor in term.factors if factor in spanning]
        pieces = _new_pieces(frozenset(term.factors), optional, spanned, most)
        products.append(_joined([tuple((f, f in spanning) for f in term.factors if f in own) for own in pieces]))
    return products


def _new_pieces(whole: _Piece, optional: list[ParsedFactor], spanned: set[_Piece], most: int) -> list[_Piece]:
    """Smallest first. They are added to `spanned`."""
    if 2 ** len(optional) > most:
        raise too_many_terms()
    pieces: list[_Piece] = []
    for dropped in range(len(optional) + 1):
        found = []
        for left_out in combinations(optional, dropped):
            if (piece := whole.difference(left_out)) not in spanned:
                found.append(piece)
                spanned.add(piece)
            if len(spanned) > most:
                raise too_many_terms()
        if not found:  # whatever spans those pieces spans the smaller ones too
            break
        pieces += found
    return pieces[::-1]


def _joined(products: list[Product]) -> list[Product]:
    joined: dict[Product, int] = {}  # each with its place in order
    for place, product in enumerate(products):
        while True:
            without = {product[:j] + product[j + 1 :]: j for j, (_, reduced) in enumerate(product) if reduced}
            smaller = min(without.keys() & joined.keys(), key=lambda own: joined[own], default=None)
            if smaller is None:
                break
            del joined[smaller]
            j = without[smaller]
            product = (*product[:j], (product[j][0], False), *product[j + 1 :])
        joined[product] = place
    return list(joined)
