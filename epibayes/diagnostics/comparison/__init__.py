"""The evidence of a fit, and the comparison of several."""
