"""The state directory: the SQLite log, trends, captures and baselines."""
