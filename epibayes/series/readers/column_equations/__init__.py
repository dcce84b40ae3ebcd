"""Equations between a table's columns: checking them, and repairing the rows that break them."""
