"""One flushing strategy that the funder, the utility and the health authority can all keep to."""
