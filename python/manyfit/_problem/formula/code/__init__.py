"""The code within a formula, such as ``I(log(x) > 1)``: what its names mean, and how it is evaluated."""
