"""The HTML reports: their contents, captions and templates."""
