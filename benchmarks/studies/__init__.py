"""Each study's published figures beside ours, for reproduce.py."""
