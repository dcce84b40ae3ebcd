"""Forecasts, scenarios, scores and back-tests."""
