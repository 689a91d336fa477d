"""Every member of a fit under every variant, against dense algebra. `results/test_members_by_variants.py` runs it.

variants     the ways to make a fit, and which of them cannot be paired
data         the columns and the design of each variant
cases        a variant's fit, beside a dense model of each of its fits
dense        one fit's estimates and covariance, from its rows
formulas     its tests, intervals and diagnostics
members      the table: how to call each member, and its formula
undefined    the cells that are refused, or are NaN by definition
cells        compares one cell
mutations    wrong edits that the table must catch

Mixed models and estimating equations have their own table, in `results/test_clustered_members.py`.
"""
