"""Random formulas over random frames, against R. `python -m r_formulas --help`, from tests/, says how to run them."""
