"""Files of any container and encoding, as rows of text."""
