"""Statistics from an `Estimate` and an `ErrorModel`, on whole arrays of fits."""
