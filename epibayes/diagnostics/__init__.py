"""Whether to trust a fit, a model or its priors, and which model the data favour."""
