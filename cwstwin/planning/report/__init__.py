"""The pages and exports that go into a plan's folder."""
