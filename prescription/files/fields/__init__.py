"""Boundaries, no-spray zones and guidance lines."""
