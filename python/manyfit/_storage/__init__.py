"""Plain data in files: the format is in docs/format.md."""
