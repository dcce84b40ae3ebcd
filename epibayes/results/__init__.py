"""A fit as plain data: its draws, trajectories and file."""
