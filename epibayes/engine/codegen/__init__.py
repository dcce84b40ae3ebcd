"""A specification as a Stan program and its data."""
