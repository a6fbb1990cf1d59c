"""The sensor emulator and drill scores."""
