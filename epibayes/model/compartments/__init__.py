"""Compartmental models: their declaration, the catalogue, and what follows from the flows."""
