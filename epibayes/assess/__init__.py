"""Evidence, cross-validation and comparison of fits."""
