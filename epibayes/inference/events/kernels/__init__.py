"""The compiled sampler of unknown infection and removal times."""
