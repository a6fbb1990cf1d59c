"""Settings, the processes that wire the parts together, and the command line."""
