"""From dated numbers to one count for each period."""
