"""Case counts: the series, its reader and the bundled data sets."""
