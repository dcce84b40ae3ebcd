"""The `events` estimator: the continuous-time likelihood of individual cases."""
