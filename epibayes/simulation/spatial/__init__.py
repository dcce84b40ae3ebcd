"""Regions and strata: who lives where, and how the groups are coupled."""
