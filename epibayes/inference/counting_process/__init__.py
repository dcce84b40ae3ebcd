"""Fits to the number of people who make each transition."""
