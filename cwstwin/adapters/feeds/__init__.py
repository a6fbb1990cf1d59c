"""Payloads as they come, turned into readings."""
