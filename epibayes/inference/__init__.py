"""From a model and data to a Fit, by each method."""
