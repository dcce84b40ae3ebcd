"""Changes of coordinates that speed up the sampler and leave the posterior as it is."""
