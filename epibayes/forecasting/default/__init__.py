"""The default forecast, which needs no model (docs/methods/default-forecast.md)."""
