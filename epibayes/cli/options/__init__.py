"""The options that commands share, and how they become the library's arguments."""
