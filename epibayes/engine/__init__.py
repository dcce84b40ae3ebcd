"""A model and a series as a Stan program with its data, and the two engines that run it."""
