"""The matplotlib figures of each kind of result."""
