"""Results as frames, text and HTML."""
