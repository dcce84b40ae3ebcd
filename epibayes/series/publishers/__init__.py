"""Where named data come from: the bundled data sets, and the files that agencies publish."""
