"""The simulators, compiled by numba. Only what is imported from here loads it."""
