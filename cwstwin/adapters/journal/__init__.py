"""The journal: one SQLite file that the twin writes and everyone reads."""
