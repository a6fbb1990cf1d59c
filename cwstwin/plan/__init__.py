"""The plan as a value, and its files."""
