"""The running twin."""
