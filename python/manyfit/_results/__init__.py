"""`Result` and its kinds: what the public functions return."""
