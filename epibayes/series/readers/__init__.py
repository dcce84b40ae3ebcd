"""From a file to data. A table passes through formats, layout, dates and meaning, in that order."""
