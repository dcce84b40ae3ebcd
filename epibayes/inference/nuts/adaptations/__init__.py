"""Plug-ins of the driver: each proposes a run of NUTS, and learns from one that failed."""
