"""The HTML report. `from_log` and `from_recordings` gather a page, and `html` writes it."""
