"""Formulas. Formulaic parses them and supplies transforms and contrasts; the columns are made here, so that plain
ones are not copied and no row is dropped.
"""

from manyfit._problem.formula.reading import read_formula

__all__ = ["read_formula"]
