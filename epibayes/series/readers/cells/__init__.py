"""What the text of a cell says: a number, a date, a missing value or a name."""
