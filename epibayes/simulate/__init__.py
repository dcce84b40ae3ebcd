"""Trajectories of a model."""
