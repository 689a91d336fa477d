"""Formulas: from text to tokens, to terms, to the values of their factors, and then to the columns of a design."""
