"""Runs of a model, and exact results. Not `simulate`, which would hide the function."""
