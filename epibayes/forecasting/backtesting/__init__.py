"""Back-tests: forecasts from past dates, scored against the counts that came."""
