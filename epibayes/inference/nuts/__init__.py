"""The NUTS driver, and the ways to adapt it to a posterior."""
