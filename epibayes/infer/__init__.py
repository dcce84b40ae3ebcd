"""Estimation: from a model and a series to a Fit."""
