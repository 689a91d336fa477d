"""Estimators that shrink coefficients or choose among columns."""
