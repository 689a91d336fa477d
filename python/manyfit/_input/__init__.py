"""From what the caller passed to a problem that the core can read in place."""
