"""The same fit, comparison or forecast for each of many regions."""
