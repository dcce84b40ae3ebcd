"""Models: flows, rate expressions, priors, the catalogue and R0."""
