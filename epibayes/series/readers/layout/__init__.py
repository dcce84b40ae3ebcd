"""Where things are in a table: its header, the rows wanted, and the columns of dates and counts."""
