"""What the dashboard reads from a twin's home."""
