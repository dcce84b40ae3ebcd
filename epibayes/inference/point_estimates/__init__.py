"""The estimators that give no posterior."""
