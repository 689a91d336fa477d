"""From what the caller passed to a `Problem`: arrays, frames, formulas, keys and windows."""
