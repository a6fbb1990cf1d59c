"""Flushing strategies for each cluster: screening, search and exact scores."""
