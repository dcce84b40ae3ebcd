"""Whether to trust a fit that converged: its priors, and what its model misses."""
