"""From the dates of a table, however they are written, to days and weeks."""
