"""One writer each for frames, text, HTML and archives."""
